package blockmap

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Range is the blocks in [From, To).
type Range struct{ From, To Block }

// Page is one page of a tree, and the blocks beneath it.
type Page struct {
	ID heap.ID
	Range
}

// Visitor is told of the ids in a tree.
type Visitor struct {
	// Page reports whether to look inside the page.
	Page func(Page) bool
	// Leaf gets the ids of consecutive blocks, zeros included.
	Leaf func(first Block, ids []heap.ID) error
	// Unreadable hears of a page that cannot be read, and why. The walk goes on without it.
	Unreadable func(Page, error)
	// Done, if set, hears when a page that was looked at is finished with, and all beneath it.
	Done func(Page)
}

// Walk visits a tree depth first, in the order of its blocks. It reads the children
// of a page together and keeps them out of the cache, which belongs to the hosts.
func (f *Forest) Walk(t Tree, v Visitor) error {
	root := Page{t.Root, Range{0, min(span(t.Height), MaxBlocks)}}
	if t.Root == 0 || !v.Page(root) {
		return nil
	}
	return (&walk{Forest: f, Visitor: v}).pages([]Page{root}, t.Height)
}

// Walk visits a version that may not be a tree yet, its changes first and in no order.
// Ids that later changes hide are visited too.
func (v *Version) Walk(f *Forest, visitor Visitor) error {
	form := v.form.Load()
	for ; form.changes != nil; form = form.below.form.Load() {
		for first, g := range form.changes.groups {
			for i, id := range g {
				if id == unknown {
					g[i] = 0
				}
			}
			if err := visitor.Leaf(first, g[:]); err != nil {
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

func (w *walk) pages(all []Page, height uint8) error {
	p, ids := new(page), make([]heap.ID, 0, walkBatch)
	for batch := range slices.Chunk(all, walkBatch) {
		ids = ids[:0]
		for _, at := range batch {
			ids = append(ids, at.ID)
		}
		if len(w.encoded[height]) < len(batch)*base.BlockSize {
			w.encoded[height] = make([]byte, len(batch)*base.BlockSize)
		}
		err := w.readEach(ids, w.encoded[height], p, func(i int, unreadable error) (err error) {
			if unreadable != nil {
				w.Unreadable(batch[i], unreadable)
			} else if err = w.page(p, batch[i], height); err != nil {
				return err
			}
			if w.Done != nil {
				w.Done(batch[i])
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *walk) page(p *page, at Page, height uint8) error {
	if height <= 1 {
		return w.Leaf(at.From, p[:])
	}
	var children []Page
	for i, id := range p[:fanOut] {
		first := at.From + Block(i)*span(height-1)
		if child := (Page{id, Range{first, first + span(height-1)}}); id != 0 && w.Page(child) {
			children = append(children, child)
		}
	}
	return w.pages(children, height-1)
}
