package blockmap

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Visitor is told of the ids in a tree.
type Visitor struct {
	// Page reports whether to look inside the page.
	Page func(heap.ID) bool
	// Leaf gets the ids of a leaf, zeros included.
	Leaf func([]heap.ID) error
}

// Walk visits a tree depth first. It reads the children of a page together and
// keeps them out of the cache, which belongs to the hosts.
func (f *Forest) Walk(t Tree, v Visitor) error {
	if t.Root == 0 || !v.Page(t.Root) {
		return nil
	}
	return (&walk{Forest: f, Visitor: v}).pages([]heap.ID{t.Root}, t.Height)
}

// Walk visits a version that may not be a tree yet. Ids that later changes hide are visited too.
func (v *Version) Walk(f *Forest, visitor Visitor) error {
	form := v.form.Load()
	for ; form.changes != nil; form = form.below.form.Load() {
		for _, g := range form.changes.groups {
			if err := visitor.Leaf(slices.DeleteFunc(g[:], func(id heap.ID) bool { return id == unknown })); err != nil {
				return err
			}
		}
	}
	return f.Walk(form.tree, visitor)
}

// walkBatch pages are read at once.
const walkBatch = 32

type walk struct {
	*Forest
	Visitor
	encoded [maxHeight + 1][]byte // by height
}

func (w *walk) pages(ids []heap.ID, height uint8) error {
	for len(ids) > 0 {
		batch := ids[:min(len(ids), walkBatch)]
		ids = ids[len(batch):]
		if len(w.encoded[height]) < len(batch)*base.BlockSize {
			w.encoded[height] = make([]byte, len(batch)*base.BlockSize)
		}
		if err := w.heap.ReadPages(batch, w.encoded[height], shelf.Background); err != nil {
			return err
		}
		p := new(page)
		for i := range batch {
			*p = page{}
			p.decode((*[base.BlockSize]byte)(w.encoded[height][i*base.BlockSize:]))
			if err := w.page(p, height); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *walk) page(p *page, height uint8) error {
	if height <= 1 {
		return w.Leaf(p[:])
	}
	children := p[:0]
	for _, id := range p[:fanOut] {
		if id != 0 && w.Page(id) {
			children = append(children, id)
		}
	}
	return w.pages(children, height-1)
}
