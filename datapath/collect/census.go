package collect

import (
	"context"
	"sync"

	"github.com/basalt-storage/basalt/datapath/heap"
)

// Usage is the stored bytes, before parity, of the blocks that one owner refers to.
type Usage struct {
	// UniqueBytes would be freed if the owner were deleted.
	UniqueBytes int64
	// SharedBytes are referred to by other owners too.
	SharedBytes int64
}

// tally is what a census knows of one container.
type tally struct{ mine, earlier, shared heap.SlotSet }

const tallyBytes = 3 * heap.SlotCount / 8

// census measures every owner exactly, in two passes: one to find the blocks
// with several owners, one to weigh each owner's. It takes the table a window at
// a time, to bound its memory. Nothing is freed meanwhile, since we hold the turn.
func (c *Collector) census(ctx context.Context, interrupt func() bool) error {
	changes := c.changes.Load() + 1
	roots, err := c.Checkpoint()
	if err != nil {
		return err
	}
	byOwner, usage := map[Owner][]Root{}, map[Owner]Usage{}
	for _, root := range roots {
		if root.Owner != 0 {
			byOwner[root.Owner], usage[root.Owner] = append(byOwner[root.Owner], root), Usage{}
		}
	}
	size, end := c.windowSize(tallyBytes), int(c.Heap.Len())
	for first := 0; first < end; first += size {
		w := &censusWindow{Collector: c, interrupt: interrupt, first: heap.Number(first), tallies: make([]tally, min(size, end-first))}
		if err := w.measure(ctx, byOwner, usage); err != nil {
			return err
		}
	}
	c.Measured(usage)
	c.chores.measured = changes
	_, err = c.Checkpoint()
	return err
}

type censusWindow struct {
	*Collector
	interrupt func() bool
	first     heap.Number
	tallies   []tally
}

func (w *censusWindow) measure(ctx context.Context, byOwner map[Owner][]Root, usage map[Owner]Usage) error {
	for _, roots := range byOwner {
		if err := w.eachContainer(ctx, roots, func(_ heap.Number, t *tally) error {
			for i := range t.mine {
				t.shared[i] |= t.mine[i] & t.earlier[i]
				t.earlier[i] |= t.mine[i]
			}
			return nil
		}); err != nil {
			return err
		}
	}
	for owner, roots := range byOwner {
		if err := w.eachContainer(ctx, roots, func(n heap.Number, t *tally) error {
			var unique, shared heap.SlotSet
			for i := range t.mine {
				unique[i], shared[i] = t.mine[i]&^t.shared[i], t.mine[i]&t.shared[i]
			}
			uniqueBytes, err := w.Heap.Weigh(n, &unique)
			if err != nil {
				return err
			}
			sharedBytes, err := w.Heap.Weigh(n, &shared)
			usage[owner] = Usage{usage[owner].UniqueBytes + uniqueBytes, usage[owner].SharedBytes + sharedBytes}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// eachContainer visits the containers that some roots refer to, with mine set to the slots that they do.
func (w *censusWindow) eachContainer(ctx context.Context, roots []Root, visit func(heap.Number, *tally) error) error {
	if w.interrupt() {
		return errInterrupted
	}
	var touched []heap.Number
	var mu sync.Mutex
	note := func(ids []heap.ID) {
		mu.Lock()
		defer mu.Unlock()
		for _, id := range ids {
			if i := int(id.Number() - w.first); id > heap.Lost && i < len(w.tallies) {
				if w.tallies[i].mine == (heap.SlotSet{}) {
					touched = append(touched, id.Number())
				}
				w.tallies[i].mine.Add(id.Slot())
			}
		}
	}
	_, err := w.trace(ctx, roots, note, func(_ heap.ID, ids []heap.ID) { note(ids) })
	worker := w.cycleCrew.Alone(ctx)
	for i := 0; i < len(touched) && err == nil; i++ {
		t := &w.tallies[touched[i]-w.first]
		if err = visit(touched[i], t); err == nil {
			err = worker.Pause()
		}
		t.mine = heap.SlotSet{}
	}
	return err
}
