// Package readcache has the rows cache-*, on the compressed cache of blocks in memory: how much it
// holds, how often it hits, and what it costs.
package readcache

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/minio/minlz"

	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const blockSize = realdata.BlockSize

// A frame is data as the drives, and so the cache, would have it.
type frame struct {
	codec codec.Codec
	bytes []byte
}

func pack(data []byte) frame {
	if packed := minlz.TryEncode(nil, data, minlz.LevelFastest); packed != nil && len(packed) <= len(data)-codec.MinSaving {
		return frame{codec.MinLZ, slices.Clone(packed)}
	}
	return frame{codec.Raw, data}
}

func packBlocks(data []byte) (frames []frame) {
	for block := range slices.Chunk(data, blockSize) {
		if !dedup.IsZero(block) {
			frames = append(frames, pack(block))
		}
	}
	return frames
}

func put(c *cache.Cache, id int, f frame) { c.Put(keyOf(id), f.codec, f.bytes, false) }
func keyOf(id int) cache.Key              { return cache.Key{ID: uint64(id), Blocks: 1} }

// Run repeats the experiment of Obara et al., and goes beyond it.
func Run(ctx context.Context, s *experiment.Settings) error {
	if !slices.ContainsFunc([]string{"capacity", "calgary", "hits", "cost"}, func(part string) bool { return s.Rows.MatchString("cache-" + part) }) {
		return nil
	}
	tree, err := goTreeFrames(ctx)
	if err == nil && s.Rows.MatchString("cache-capacity") {
		err = cacheCapacity(tree)
	}
	if err == nil && s.Rows.MatchString("cache-calgary") {
		err = calgary(s)
	}
	if err == nil && s.Rows.MatchString("cache-hits") {
		err = hitRatios(s, tree)
	}
	if err == nil && s.Rows.MatchString("cache-cost") {
		err = cacheCost(ctx, s, tree)
	}
	return err
}

func goTreeFrames(ctx context.Context) ([]frame, error) {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "go.img")
	if err := harness.MakeGoTreeImage(ctx, path); err != nil {
		return nil, err
	}
	image, err := os.ReadFile(path)
	return packBlocks(image), err
}

// cacheCapacity overfills a cache with blocks from all over the data, and divides what stays by its whole budget.
func cacheCapacity(tree []frame) error {
	const budget, stride = 32 << 20, 7919
	stream, err := realdata.New(load.Noise)
	if err != nil {
		return err
	}
	random := make([]byte, 2*budget)
	stream.Fill(random, 0)
	results := report.Table{{"Cache block", "Go tree image", "Random bytes"}}
	for size := cache.MinBlockSize; size <= blockSize; size *= 2 {
		cells := []any{size}
		for _, frames := range [][]frame{tree, packBlocks(random)} {
			c := cache.New(budget, size)
			for id := range frames {
				put(c, id, frames[id*stride%len(frames)])
			}
			cells = append(cells, report.Ratio(float64(c.Stats().LogicalBytes)/budget))
		}
		results.AddRow(cells...)
	}
	fmt.Printf("\nData held by a full cache, for each byte of its memory\n\n%s", results)
	return nil
}

// calgary gives the paper's configurations, in which data the size of two cache
// blocks is compressed together and only cache blocks are counted, and ours.
func calgary(s *experiment.Settings) error {
	if s.Corpus == "" {
		report.Progress("cache-calgary needs --corpus")
		return nil
	}
	results := report.Table{{"File", "2 KiB", "4 KiB", "8 KiB", "Basalt: 512", "With bookkeeping"}}
	for _, name := range []string{"news", "obj1", "obj2", "pic", "progc", "progl", "progp"} {
		data, err := os.ReadFile(filepath.Join(s.Corpus, name))
		if err != nil {
			return err
		}
		cells := []any{name}
		var held, overhead float64
		for _, size := range []int{2 << 10, 4 << 10, 8 << 10, cache.DefaultBlockSize} {
			c, unit := cache.New(4<<20, size), max(2*size, blockSize)
			empty := c.Stats().MemoryBytes
			for at := 0; at+unit <= len(data); at += unit {
				f := pack(data[at:][:unit])
				c.Put(cache.Key{ID: uint64(at), Blocks: uint8(unit / blockSize)}, f.codec, f.bytes, false)
			}
			stats := c.Stats()
			cells = append(cells, report.Ratio(float64(stats.LogicalBytes)/float64(stats.CacheBlocks*int64(size))))
			// The file bears its share of the directory's fixed part.
			held, overhead = float64(stats.LogicalBytes)/float64(stats.MemoryBytes-empty), float64(empty)/float64(stats.LimitBytes)
		}
		results.AddRow(append(cells, report.Ratio(held*(1-overhead)))...)
	}
	fmt.Printf("\nThe Calgary files: data held for each byte of cache blocks, by their size\n\n%s", results)
	return nil
}
