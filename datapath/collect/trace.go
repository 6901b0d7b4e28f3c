package collect

import (
	"context"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// visited is the set of pages that a walk has been through.
type visited map[heap.Number]*heap.SlotSet

// first adds a page, and reports whether it was new.
func (v visited) first(id heap.ID) bool {
	slots := v[id.Number()]
	if slots == nil {
		slots = new(heap.SlotSet)
		v[id.Number()] = slots
	}
	defer slots.Add(id.Slot())
	return !slots.Has(id.Slot())
}

// trace calls reach on every id under the roots, and visits a shared page once.
func (c *Collector) trace(ctx context.Context, roots []Root, reach func(heap.ID)) error {
	// The marks cannot serve as this set: a young page is marked without a visit.
	seen := visited{}
	visitor := blockmap.Visitor{
		Page: func(id heap.ID) bool {
			reach(id)
			return seen.first(id)
		},
		Leaf: func(ids []heap.ID) error {
			for _, id := range ids {
				if id != 0 {
					reach(id)
				}
			}
			return c.pause(ctx)
		},
	}
	for _, root := range roots {
		if err := c.Forest.Walk(root.Tree, visitor); err != nil {
			return err
		}
	}
	return nil
}
