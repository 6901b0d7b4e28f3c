package collect

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Under random overwrites every container is left with a few blocks that outlive the rest, and each
// still takes a row, a directory and its marks. An id names its container, so moving cannot join two.
// Instead their blocks are stored again, together, and the maps are renamed to the new copies.

const (
	// Merging waits until one row in sparsePart is sparse, and at least minSparse are.
	sparsePart, minSparse = 8, 16
	// renamingBytes is the memory for each block that is merged.
	renamingBytes = 64
	// mergeBatch blocks are read and stored at a time.
	mergeBatch = heap.SlotCount
)

// sparseContainers is what the last sweep has found.
type sparseContainers struct {
	rows, count int
	// chosen are the first ids of as many as one merge can take, and blocks what they hold.
	chosen map[heap.ID]bool
	blocks int
}

func (s *sparseContainers) add(first heap.ID, blocks, limit int) {
	if s.count++; s.blocks+blocks > limit {
		return
	}
	if s.chosen == nil {
		s.chosen = map[heap.ID]bool{}
	}
	s.chosen[first], s.blocks = true, s.blocks+blocks
}

func (c *Collector) worthMerging() bool {
	s := &c.sparse
	return len(s.chosen) >= minSparse && s.count >= s.rows/sparsePart || c.MergeAtOnce && len(s.chosen) > 0
}

// mergeLimit is how many blocks one merge may take, in memory and on the drives.
func (c *Collector) mergeLimit() int {
	return int(min(c.Memory/renamingBytes, c.share(roundShare)/base.BlockSize))
}

// Merges counts the renamings since New.
func (c *Collector) Merges() int64 { return c.merges.Load() }

// merge empties the sparse containers. The next cycle frees them.
func (c *Collector) merge(ctx context.Context) error {
	sparse := c.sparse
	// It takes about as long as a mark, and makes no room.
	if c.sparse = (sparseContainers{}); c.Troubled() || c.room() < max(c.share(lowShare), 2*c.need.Load()) {
		return nil
	}
	roots, err := c.Checkpoint()
	if err != nil {
		return err
	}
	blocks, affected, leaves, err := c.referencesTo(ctx, roots, sparse.chosen)
	// Every leaf that is affected is written again, and some twice.
	if err != nil || int64(len(blocks)+affectedCount(affected))*base.BlockSize > c.room()*2/3 {
		return err
	}
	copies, err := c.copyBlocks(ctx, blocks)
	c.editLedger(func(l *ledger) { l.Overwritten += int64(len(copies)) })
	if c.admitted.Add(int64(len(copies)) * base.BlockSize); err != nil {
		return err
	}
	return c.rename(ctx, c.Forest.NewRenaming(copies, func(leaf heap.ID) bool { return leaves.Has(leaf) && !affected.Has(leaf) }))
}

// rename does the bulk beside the checkpoints, and again for what hosts wrote meanwhile, until a
// round is quick. The checkpoint that takes it in, and holds up others, then has little left to do.
func (c *Collector) rename(ctx context.Context, renaming *blockmap.Renaming) error {
	const maxRounds, quick = 4, time.Second
	w := c.cycleCrew.Alone(ctx)
	for range maxRounds {
		roots, err := c.Checkpoint()
		began := time.Now()
		for i := 0; i < len(roots) && err == nil; i++ {
			if _, err = renaming.Tree(roots[i].Tree); err == nil {
				err = w.Pause()
			}
		}
		switch {
		case err != nil:
			return err
		case c.starving.Load():
			return errInterrupted
		case time.Since(began) < quick:
			c.merges.Add(1)
			return c.Rename(renaming)
		}
	}
	return nil // the copies are garbage, and the next sweep asks again
}

func affectedCount(pages blockmap.PageSet) (count int) {
	for _, slots := range pages {
		count += slots.Len()
	}
	return count
}

// referencesTo returns the blocks of some containers that the roots refer to, the leaves that do, and all leaves.
func (c *Collector) referencesTo(ctx context.Context, roots []Root, containers map[heap.ID]bool) (blocks []heap.ID, affected, leaves blockmap.PageSet, _ error) {
	var mu sync.Mutex
	found, affected := map[heap.ID]bool{}, blockmap.PageSet{}
	r, err := c.trace(ctx, roots, func([]heap.ID) {}, func(leaf heap.ID, ids []heap.ID) {
		for _, id := range ids {
			if id > heap.Lost && containers[id.First()] {
				mu.Lock()
				found[id] = true
				affected.Add(leaf)
				mu.Unlock()
			}
		}
	})
	return slices.Sorted(maps.Keys(found)), affected, r.leaves, err
}

// copyBlocks returns the new id of each block that could be read.
func (c *Collector) copyBlocks(ctx context.Context, blocks []heap.ID) (map[heap.ID]heap.ID, error) {
	var mu sync.Mutex
	copies, scratch := make(map[heap.ID]heap.ID, len(blocks)), make([][]byte, c.Workers)
	return copies, c.cycleCrew.Each(ctx, base.DivideUp(len(blocks), mergeBatch), func(w *crew.Worker, i int) error {
		old := blocks[i*mergeBatch : min(len(blocks), (i+1)*mergeBatch)]
		if scratch[w.Number] == nil {
			scratch[w.Number] = make([]byte, mergeBatch*base.BlockSize)
		}
		data, ids := scratch[w.Number][:len(old)*base.BlockSize], make([]heap.ID, len(old))
		if c.free() < int64(len(data)) || c.Heap.ReadPages(old, data, shelf.Background) != nil {
			return nil // they stay as they are, and any damage has been noted
		}
		if err := c.StoreAgain(slices.Collect(slices.Chunk(data, base.BlockSize)), ids); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		for j, id := range ids {
			if id != 0 { // a cache's block may be zeros, and must stay mapped
				copies[old[j]] = id
			}
		}
		return nil
	})
}
