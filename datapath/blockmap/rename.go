package blockmap

import (
	"errors"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Renaming rewrites trees so that they refer to other copies of the same blocks.
//
// It need not be complete, nor happen at one instant: both copies are right, and the collector keeps
// whichever is still referred to. A shared page is rewritten once, so snapshots go on sharing.
type Renaming struct {
	forest *Forest
	blocks map[heap.ID]heap.ID
	// unaffected leaves are known to hold none of the blocks.
	unaffected func(heap.ID) bool
	helpers    helpers

	mu    sync.Mutex
	pages map[heap.ID]heap.ID
}

// NewRenaming returns the renaming of some blocks to their copies.
func (f *Forest) NewRenaming(blocks map[heap.ID]heap.ID, unaffected func(leaf heap.ID) bool) *Renaming {
	return &Renaming{forest: f, blocks: blocks, unaffected: unaffected, helpers: newHelpers(), pages: map[heap.ID]heap.ID{}}
}

// Apply renames a version that is a tree, and returns the new tree. It costs only
// the pages that no earlier call of it or of Tree has seen. No merge may run meanwhile.
func (r *Renaming) Apply(v *Version) (Tree, error) {
	t, _ := v.Tree()
	t, err := r.Tree(t)
	if err == nil {
		v.form.Store(&form{tree: t})
	}
	return t, err
}

// Tree returns a tree with the same content under the new ids. Its pages are durable after the heap's next Flush.
func (r *Renaming) Tree(t Tree) (_ Tree, err error) {
	if t.Root <= heap.Lost || t.Height <= 1 && r.unaffected(t.Root) {
		return t, nil
	}
	r.mu.Lock()
	renamed, known := r.pages[t.Root]
	r.mu.Unlock()
	if !known {
		if renamed, err = r.rewrite(t); err != nil {
			return Tree{}, err
		}
		r.mu.Lock()
		r.pages[t.Root] = renamed
		r.mu.Unlock()
	}
	t.Root = renamed
	return t, nil
}

func (r *Renaming) rewrite(t Tree) (heap.ID, error) {
	before, err := r.forest.load(t)
	if errors.Is(err, base.ErrDamaged) {
		return t.Root, nil
	} else if err != nil {
		return 0, err
	}
	after := *before
	if t.Height > 1 {
		err = r.rewriteBranch(&after, t.Height)
	} else {
		for i, id := range after {
			if copied, renamed := r.blocks[id]; renamed {
				after[i] = copied
			}
		}
	}
	if err != nil || after == *before {
		return t.Root, err
	}
	return r.forest.store(&after)
}

func (r *Renaming) rewriteBranch(p *page, height uint8) error {
	var others sync.WaitGroup
	var errs [fanOut]error
	for i := range fanOut {
		if p[i] != 0 && (height > 2 || !r.unaffected(p[i])) {
			r.helpers.share(&others, func() {
				var child Tree
				child, errs[i] = r.Tree(p.child(i, height))
				p[i] = child.Root
			})
		}
	}
	others.Wait()
	return errors.Join(errs[:]...)
}
