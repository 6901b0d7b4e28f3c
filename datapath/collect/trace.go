package collect

import (
	"context"
	"errors"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// visited is the set of pages that a walk has been through.
type visited map[heap.Number]*heap.SlotSet

func (v visited) has(id heap.ID) bool {
	slots := v[id.Number()]
	return slots != nil && slots.Has(id.Slot())
}

func (v visited) add(id heap.ID) {
	if v[id.Number()] == nil {
		v[id.Number()] = new(heap.SlotSet)
	}
	v[id.Number()].Add(id.Slot())
}

// gaps is what a trace could not see beneath.
type gaps struct {
	// lost is set if it met a page that has been given up.
	lost bool
	// unreadable are the containers of the pages that may yet be read.
	unreadable visited
}

// trace calls reach on every id under the roots, and visits a shared page once.
func (c *Collector) trace(ctx context.Context, roots []Root, reach func(heap.ID)) (gaps, error) {
	// The marks cannot serve as this set: a young page is marked without a visit.
	seen, g := visited{}, gaps{unreadable: visited{}}
	visitor := blockmap.Visitor{
		Page: func(p blockmap.Page) bool {
			if p.ID == heap.Lost || seen.has(p.ID) {
				return false
			}
			reach(p.ID)
			seen.add(p.ID)
			return true
		},
		Leaf: func(_ blockmap.Block, ids []heap.ID) error {
			for _, id := range ids {
				if id > heap.Lost {
					reach(id)
				}
			}
			return c.pause(ctx)
		},
		Unreadable: func(p blockmap.Page, cause error) {
			if errors.Is(cause, base.ErrLost) {
				g.lost = true
			} else {
				g.unreadable.add(p.ID)
			}
		},
	}
	for _, root := range roots {
		if err := c.Forest.Walk(root.Tree, visitor); err != nil {
			return g, err
		}
	}
	return g, nil
}

// mark marks all that the roots reach.
//
// Anything may be alive beneath a page that cannot be read. So such a page is first given up for
// good, which keeps it from ever showing ids that have been collected. If that is too soon,
// because a drive may bring it back, the cycle frees nothing. It can still rebuild.
func (y *cycle) mark(ctx context.Context, roots []Root) error {
	g, err := y.trace(ctx, roots, y.marks.Mark)
	if err == nil && len(g.unreadable) > 0 && y.mayGiveUp() {
		err = y.giveUp(g.unreadable)
		g = gaps{lost: true}
	}
	if err == nil && g.lost && len(g.unreadable) == 0 {
		// Until now a checkpoint may have copied such a page from the cache.
		if roots, err = y.freshRoots(); err == nil {
			g, err = y.trace(ctx, roots, y.marks.Mark)
		}
	}
	if err == nil && len(g.unreadable) > 0 {
		y.Log.Warn("a page of a map cannot be read for now, so nothing is collected")
		y.marks.KeepAll()
		y.keptAll = true
	}
	return err
}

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

func (y *cycle) giveUp(pages visited) error {
	for n := range pages {
		if err := y.mover.GiveUp(n); err != nil && !errors.Is(err, base.ErrDamaged) { // else the next trace meets it again
			return err
		}
	}
	return y.Heap.FlushMoves()
}
