package blockmap

import (
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// differenceLeaves bounds the work of one call, during which the collector can free nothing.
const differenceLeaves = 256

// Difference visits in order the blocks of a range that a tree maps otherwise than its base does. A visit is for one block and
// its id, or for any number that are unmapped. It returns where to go on, which is short of the range's end if visit
// has refused one, or if many pages have been read. Pages that the trees share are passed over, with all beneath them.
func (f *Forest) Difference(baseline, t Tree, within Range, visit func(Range, heap.ID) bool) (next Block, err error) {
	d := &difference{Forest: f, Range: within, visit: visit}
	err = d.compare(baseline, t, max(baseline.Height, t.Height, 1), 0)
	return d.To, err
}

type difference struct {
	*Forest
	// Range is cut short to stop the walk.
	Range
	visit  func(Range, heap.ID) bool
	leaves int
}

// compare takes two trees that start at first. One that is lower than height lies at the left of nothing.
func (d *difference) compare(old, t Tree, height uint8, first Block) error {
	r := Range{max(first, d.From), min(first+span(height), d.To)}
	switch {
	case r.From >= r.To:
		return nil
	case t.Root == heap.Lost && max(t.Height, 1) == height: // even if the base has lost it too, which may have been another page
		return lostAt(r.From)
	case old.Root == t.Root && t.Root != heap.Lost:
		return nil
	case t.Root == 0:
		d.note(r, 0)
		return nil
	case height == 1:
		return d.compareLeaves(old, t, first, r)
	}
	before, after, err := d.pages(old, t, height)
	for i := 0; i < fanOut && err == nil; i++ {
		err = d.compare(childOf(old, before, i), childOf(t, after, i), height-1, first+Block(i)*span(height-1))
	}
	return err
}

func lostAt(block Block) error {
	return fmt.Errorf("%w: the block at byte %d", base.ErrLost, int64(block)*base.BlockSize)
}

// childOf takes a nil page for a tree that is lower than the other.
func childOf(t Tree, p *page, i int) Tree {
	if p != nil {
		return p.child(i, t.Height)
	} else if i == 0 {
		return t
	}
	return Tree{}
}

// pages takes a page of the base that cannot be read to differ everywhere.
func (d *difference) pages(old, t Tree, height uint8) (before, after *page, err error) {
	if before, err = d.page(old, height); errors.Is(err, base.ErrDamaged) {
		before = lostPage(height)
	} else if err != nil {
		return nil, nil, err
	}
	after, err = d.page(t, height)
	return before, after, err
}

// page keeps leaves out of the cache, which belongs to the hosts.
func (d *difference) page(t Tree, height uint8) (*page, error) {
	switch {
	case max(t.Height, 1) < height:
		return nil, nil
	case height > 1 || t.Root <= heap.Lost:
		return d.load(t)
	}
	p, encoded := new(page), encodings.Get().(*[base.BlockSize]byte)
	defer encodings.Put(encoded)
	err := d.heap.ReadPages([]heap.ID{t.Root}, encoded[:], shelf.Background)
	p.decode(encoded)
	return p, err
}

func (d *difference) compareLeaves(old, t Tree, first Block, r Range) error {
	if d.leaves++; d.leaves > differenceLeaves {
		d.To = r.From
		return nil
	}
	before, after, err := d.pages(old, t, 1)
	for block := r.From; block < min(r.To, d.To) && err == nil; block++ {
		if id := after[block-first]; id == heap.Lost {
			err = lostAt(block)
		} else if id != before[block-first] {
			d.note(Range{block, block + 1}, id)
		}
	}
	return err
}

func (d *difference) note(r Range, id heap.ID) {
	if !d.visit(r, id) {
		d.To = r.From
	}
}
