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
		err := c.Forest.Walk(root.Tree, visitor)
		if errors.Is(err, base.ErrDamaged) {
			c.NoteDamage(root.Owner)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// NoteDamage reports that a page of one of an owner's maps cannot be read.
func (c *Collector) NoteDamage(owner Owner) { c.damaged.Store(uint64(owner)) }

// Damaged returns the last such owner since a mark reached everything, or zero.
func (c *Collector) Damaged() Owner { return Owner(c.damaged.Load()) }
