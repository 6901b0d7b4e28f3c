package readcache

import (
	"container/list"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
)

// A lookup reports a hit, and brings the block in if it is not one.
type lookup func(id int) bool

func lookupIn(c *cache.Cache, frameOf func(id int) frame) lookup {
	block, scratch := make([]byte, blockSize), make([]byte, blockSize)
	return func(id int) bool {
		hit := c.Read(keyOf(id), block, scratch)
		if !hit {
			put(c, id, frameOf(id))
		}
		return hit
	}
}

// leastRecentlyUsed is charged nothing for its bookkeeping.
func leastRecentlyUsed(blocks int) lookup {
	order, places := list.New(), map[int]*list.Element{}
	return func(id int) bool {
		if place := places[id]; place != nil {
			order.MoveToFront(place)
			return true
		}
		if places[id] = order.PushFront(id); order.Len() > blocks {
			delete(places, order.Remove(order.Back()).(int))
		}
		return false
	}
}

// hitRatios reads the Go tree image with a Zipf law. With a scan, each read is
// followed by one of a block that is never read again, which is not counted.
func hitRatios(s *experiment.Settings, tree []frame) error {
	const budget, reads, skew = 32 << 20, 400_000, 1.01
	raw, shuffled := frame{codec.Raw, make([]byte, blockSize)}, rand.New(rand.NewPCG(1, 1)).Perm(len(tree))
	results := report.Table{{"Load", "Basalt", "Uncompressed", "Uncompressed LRU"}}
	chart := report.Plot{Title: "Hit ratio in percent, with equal memory", Labels: []string{"Skewed", "Skewed, with a scan"},
		Series: []report.Series{{Name: "Basalt"}, {Name: "Uncompressed"}, {Name: "Uncompressed LRU"}}}
	for scan, name := range chart.Labels {
		cells := []any{name}
		for i, read := range []lookup{
			lookupIn(cache.New(budget, cache.DefaultBlockSize), func(id int) frame { return tree[id%len(tree)] }),
			lookupIn(cache.New(budget, blockSize), func(int) frame { return raw }),
			leastRecentlyUsed(budget / blockSize),
		} {
			law, hits := rand.NewZipf(rand.New(rand.NewPCG(2, 2)), skew, 1, uint64(len(tree)-1)), 0
			for n := range 2 * reads {
				if read(shuffled[law.Uint64()]) && n >= reads {
					hits++
				}
				if scan == 1 {
					read(len(tree) + n)
				}
			}
			cells = append(cells, fmt.Sprintf("%.1f%%", 100*float64(hits)/reads))
			chart.Series[i].Values = append(chart.Series[i].Values, 100*float64(hits)/reads)
		}
		results.AddRow(cells...)
	}
	fmt.Printf("\nHit ratios: %d MiB of memory, %d MiB of data\n\n%s", budget>>20, len(tree)*blockSize>>20, results)
	return chart.Save(s.Plots, "cache")
}

// cacheCost times the management alone, and sets it beside whole responses.
func cacheCost(ctx context.Context, s *experiment.Settings, tree []frame) error {
	const operations, hot = 1 << 19, 1024
	results := report.Table{{"Cache", "Lookup, of 1,024 blocks", "Lookup, of any", "Insert, with eviction and copy"}}
	var find, insert time.Duration
	for budget := int64(8 << 20); budget <= 512<<20; budget *= 4 {
		c, next := cache.New(budget, cache.DefaultBlockSize), 0
		add := func(int) {
			put(c, next, tree[next%hot*len(tree)/hot])
			next++
		}
		for next < int(budget/1024) {
			add(0)
		}
		insert = timeEach(operations, add)
		held := int(c.Stats().LogicalBytes / blockSize / 2)
		nearby := timeEach(operations, func(i int) { c.Has(keyOf(next - 1 - i%hot)) })
		find = timeEach(operations, func(i int) { c.Has(keyOf(next - 1 - i*7919%held)) })
		results.AddRow(report.Mebibytes(budget), nearby, find, insert)
	}
	fmt.Printf("\nThe cost of managing the cache\n\n%s", results)
	return besideResponses(ctx, s, find, insert)
}

func timeEach(count int, operation func(int)) time.Duration {
	begin := time.Now()
	for i := range count {
		operation(i)
	}
	return time.Since(begin) / time.Duration(count)
}

func besideResponses(ctx context.Context, s *experiment.Settings, find, insert time.Duration) error {
	srv, err := server.StartFilled(ctx, s, server.Basalt(), experiment.MinVolume, load.Files)
	if err != nil {
		return err
	}
	defer srv.Stop()
	results := report.Table{{"4 KiB read over iSCSI, depth 1", "Median response", "Management", "Share"}}
	for i, management := range []time.Duration{find + insert, find} {
		run, err := srv.Volume.Transfer(ctx, load.Workload{Size: blockSize, Depth: 1, Random: true}, experiment.MinVolume)
		if err != nil {
			return err
		}
		response := run.MedianMillis()
		results.AddRow([]string{"Miss", "Hit"}[i], report.Micros(response), management, fmt.Sprintf("%.2f%%", 1e5*management.Seconds()/response))
	}
	one, ten, err := srv.During(ctx, func() error { return readClones(ctx, srv, 10) })
	fmt.Printf("\n%s\nThe volume takes %d KiB of the cache; with ten clones of it read through, %d KiB.\n",
		results, one.Cache.MemoryBytes>>10, ten.Cache.MemoryBytes>>10)
	return err
}

func readClones(ctx context.Context, srv *server.Server, count int) (err error) {
	for i := 0; i < count && err == nil; i++ {
		clone := *srv.Volume
		if clone.Disk, err = srv.Array.Clone(ctx, "bench", fmt.Sprint("clone", i)); err == nil {
			_, err = clone.Transfer(ctx, load.Workload{Size: 1 << 20, Depth: 8}, clone.Size)
		}
	}
	return err
}
