package blockmap

import (
	"errors"
	"runtime"
	"slices"
	"sort"
	"sync"

	"github.com/basalt-storage/basalt/datapath/heap"
)

// minHelpers pages, at least, can be awaited from the drives at once during a merge.
const minHelpers = 8

// Merge turns a version, and those below it, into trees. Their pages are
// durable after the heap's next Flush. Settle replaces a leaf's provisional
// ids. One goroutine at a time merges.
func (f *Forest) Merge(v *Version, settle func([]heap.ID)) (t Tree, err error) {
	var unmerged []*Version
	for ; v.form.Load().changes != nil; v = v.form.Load().below {
		unmerged = append(unmerged, v)
	}
	t = v.form.Load().tree
	for _, v := range slices.Backward(unmerged) {
		m := &merge{Forest: f, changes: v.form.Load().changes, settle: settle, helpers: newHelpers()}
		if t, err = m.into(t); err != nil {
			return Tree{}, err
		}
		v.form.Store(&form{tree: t})
	}
	return t, nil
}

type merge struct {
	*Forest
	*changes
	settle func([]heap.ID)
	helpers
}

func (m *merge) into(t Tree) (_ Tree, err error) {
	leaves := slices.Sorted(m.leaves)
	t.Height = max(t.Height, 1)
	for len(leaves) > 0 && leaves[len(leaves)-1] >= span(t.Height) {
		if t.Root != 0 {
			taller := new(page)
			taller.setChild(0, t)
			if t.Root, err = m.store(taller); err != nil {
				return Tree{}, err
			}
		}
		t.Height++
	}
	return m.subtree(t, 0, leaves)
}

// subtree applies the changes to the tree that starts at first. Leaves lists those with entries.
func (m *merge) subtree(old Tree, first Block, leaves []Block) (Tree, error) {
	end := first + span(old.Height)
	if old.Root != 0 && m.holes.cover(first, end) {
		old = Tree{Height: old.Height}
	}
	if len(leaves) == 0 && (old.Root == 0 || !m.holes.touch(first, end)) {
		return old, nil
	}
	before, err := m.loadOrGiveUp(old)
	if err != nil {
		return Tree{}, err
	}
	after, t := *before, Tree{Height: old.Height}
	if t.Height == 1 && old.Root == 0 {
		m.newLeaves.Add(1)
	}
	if t.Height == 1 {
		t.Blocks = m.editLeaf(&after, first)
	} else if t.Blocks, err = m.editBranch(&after, t.Height, first, leaves); err != nil {
		return Tree{}, err
	}
	if after == *before {
		return old, nil
	}
	if after != emptyPage {
		t.Root, err = m.store(&after)
	}
	return t, err
}

// loadOrGiveUp lets a write land beneath a page that is lost. The blocks beside it stay lost.
func (m *merge) loadOrGiveUp(t Tree) (p *page, err error) {
	load := func() (err error) {
		p, err = m.load(t)
		return err
	}
	if lasting, err := m.heap.Confirm(load(), load); !lasting {
		return p, err
	}
	return lostPage(t.Height), nil
}

func (m *merge) editLeaf(p *page, first Block) (blocks int64) {
	m.eachGroup(first, func(start Block) {
		for i, id := range m.near(start).groups[start] {
			if id != unknown {
				p[int(start-first)+i] = id
			}
		}
	})
	m.settle(p[:])
	return Mapped(p[:])
}

// Mapped counts the ids that are neither zero nor lost.
func Mapped(ids []heap.ID) (blocks int64) {
	for _, id := range ids {
		if id > heap.Lost {
			blocks++
		}
	}
	return blocks
}

func (m *merge) editBranch(p *page, height uint8, first Block, leaves []Block) (blocks int64, err error) {
	var others sync.WaitGroup
	var errs [fanOut]error
	for i := range fanOut {
		start := first + Block(i)*span(height-1)
		within := leaves[:sort.Search(len(leaves), func(j int) bool { return leaves[j] >= start+span(height-1) })]
		leaves = leaves[len(within):]
		if len(within) == 0 && (p[i] == 0 || !m.holes.touch(start, start+span(height-1))) {
			continue
		}
		m.share(&others, func() {
			var child Tree
			child, errs[i] = m.subtree(p.child(i, height), start, within)
			p.setChild(i, child)
		})
	}
	others.Wait()
	for i := range fanOut {
		blocks += p.child(i, height).Blocks
	}
	return blocks, errors.Join(errs[:]...)
}

// helpers bounds the goroutines that work on one tree.
type helpers chan struct{}

func newHelpers() helpers { return make(helpers, max(minHelpers, runtime.GOMAXPROCS(0))) }

// share runs work on a helper if one is free, and otherwise itself.
func (h helpers) share(others *sync.WaitGroup, work func()) {
	select {
	case h <- struct{}{}:
		others.Go(func() {
			work()
			<-h
		})
	default:
		work()
	}
}
