package collect

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// reach is what a trace has seen.
type reach struct {
	leaves blockmap.PageSet
	// lost is set if it met a page that has been given up.
	lost bool
	// unreadable are the pages that may yet be read.
	unreadable blockmap.PageSet
}

// trace tells pages and leaf of every id under the roots, from several goroutines.
func (c *Collector) trace(ctx context.Context, roots []Root, pages func([]heap.ID), leaf func(heap.ID, []heap.ID)) (r reach, err error) {
	trees := make([]blockmap.Tree, len(roots))
	for i, root := range roots {
		trees[i] = root.Tree
	}
	var mu sync.Mutex
	r.unreadable = blockmap.PageSet{}
	r.leaves, err = c.Forest.Trace(ctx, trees, &c.cycleCrew, blockmap.Tracer{Pages: pages, Leaf: leaf, Unreadable: func(id heap.ID, cause error) {
		mu.Lock()
		defer mu.Unlock()
		if errors.Is(cause, base.ErrLost) {
			r.lost = true
		} else {
			r.unreadable.Add(id)
		}
	}})
	return r, err
}

// mark marks all that the roots reach, and returns how many leaves that took.
//
// Anything may be alive beneath a page that cannot be read. So such a page is first given up for
// good, which keeps it from ever showing ids that have been collected. If that is too soon,
// because a drive may bring it back, the cycle frees nothing. It can still rebuild.
func (y *cycle) mark(ctx context.Context, roots []Root) (leaves int64, err error) {
	defer func(before time.Duration) { y.markTime.Add(int64(y.cycleCrew.Worked() - before)) }(y.cycleCrew.Worked())
	leaf := func(_ heap.ID, ids []heap.ID) { y.marks.Mark(ids) }
	r, err := y.trace(ctx, roots, y.marks.Mark, leaf)
	if err == nil && len(r.unreadable) > 0 && y.mayGiveUp() {
		err = y.giveUp(y.cycleCrew.Alone(ctx), r.unreadable)
		r = reach{lost: true}
	}
	if err == nil && r.lost && len(r.unreadable) == 0 {
		// Until now a checkpoint may have copied such a page from the cache.
		if roots, err = y.freshRoots(); err == nil {
			r, err = y.trace(ctx, roots, y.marks.Mark, leaf)
		}
	}
	if err == nil && len(r.unreadable) > 0 {
		y.Log.Warn("a page of a map cannot be read for now, so nothing is collected")
		y.marks.KeepAll()
		y.keptAll = true
	}
	for _, slots := range r.leaves {
		leaves += int64(slots.Len())
	}
	return leaves, err
}

// MarkTime sums the time that workers have spent marking since New.
func (c *Collector) MarkTime() time.Duration { return time.Duration(c.markTime.Load()) }

func (y *cycle) mayGiveUp() bool {
	if y.pressing {
		return true
	}
	for _, m := range y.Shelf.Members() {
		if m.UsedUnits > 0 && !y.Shelf.Readable().Has(m.Slot) {
			return false
		}
	}
	return true
}

func (y *cycle) giveUp(w *crew.Worker, pages blockmap.PageSet) error {
	for first := range pages {
		if err := y.mover(w).GiveUp(first.Number()); err != nil && !errors.Is(err, base.ErrDamaged) { // else the next trace meets it again
			return err
		}
	}
	return y.Heap.FlushMoves()
}
