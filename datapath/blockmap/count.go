package blockmap

import (
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/pagecache"
)

// Count is a map's size, its changes included.
//
// Each change is counted as it is made, against what it replaces. But a write never waits for a page,
// so where the cache lacks one, the blocks beneath it are taken to lie at its start. That is right for
// a subtree that is full, and right on average for random writes. The next merge puts any error right.
type Count struct {
	// Blocks are mapped.
	Blocks int64
	// Displaced blocks have been unmapped, or replaced by others, since the last merge.
	Displaced int64
}

// Count returns the map's count, in a time that does not depend on its size.
func (m *Map) Count() Count {
	const anyShard = 1
	m.locks.lockShared(anyShard)
	sum, f := Count{m.gained.Load(), m.displaced.Load() - m.displacedAtFreeze}, m.below.form.Load()
	m.locks.unlockShared(anyShard)
	for ; f.changes != nil; f = f.below.form.Load() {
		sum = Count{sum.Blocks + f.added.Blocks, sum.Displaced + f.added.Displaced}
	}
	sum.Blocks = max(0, sum.Blocks+f.tree.Blocks)
	return sum
}

// Displaced counts the blocks that have been unmapped, or replaced by others, since NewMap.
func (m *Map) Displaced() int64 { return m.displaced.Load() }

func (m *Map) add(c Count) {
	if c.Blocks != 0 {
		m.gained.Add(c.Blocks)
	}
	if c.Displaced != 0 {
		m.displaced.Add(c.Displaced)
	}
}

// compare returns what some ids within one leaf would add to the count. It requires that leaf's lock.
func (m *Map) compare(first Block, ids []heap.ID) (added Count) {
	var scratch page
	before := scratch[:len(ids)]
	for i := range before {
		before[i] = unknown
	}
	open, f := m.changes.answer(first, before), m.below.form.Load()
	for ; open && f.changes != nil; f = f.below.form.Load() {
		open = f.changes.answer(first, before)
	}
	if open {
		m.forest.recall(f.tree, first, before)
	}
	for i, id := range before {
		if id > heap.Lost && id != ids[i] {
			added.Displaced++
		}
	}
	added.Blocks = Mapped(ids) - Mapped(before)
	return added
}

// cached returns a tree's root page if that takes no read, and otherwise nil.
func (f *Forest) cached(t Tree) *page {
	if t.Root <= heap.Lost {
		return &emptyPage
	}
	p, _ := f.cache.Peek(pagecache.Key{Name: uint64(t.Root)})
	return p
}

// recall fills in the unknown ids of blocks within one leaf, from the cache alone. An id
// that it cannot tell stays unknown if the block is likely to be mapped, and is otherwise zero.
func (f *Forest) recall(t Tree, first Block, ids []heap.ID) {
	if first >= span(t.Height) {
		t = Tree{}
	}
	p := f.cached(t)
	for ; p != nil && t.Height > 1; p = f.cached(t) {
		t = p.child(int(first/span(t.Height-1)%fanOut), t.Height)
	}
	for i, id := range ids {
		switch at := (first + Block(i)) % span(t.Height); {
		case id != unknown:
		case p != nil:
			ids[i] = p[at]
		case int64(at) >= t.Blocks:
			ids[i] = 0
		}
	}
}

// maxCountSteps bounds what an unmap spends on counting, whatever the layers below it hold. It covers 32 GiB of recent writes.
const maxCountSteps = 1 << 14

// rangeCount counts the mapped blocks of whole leaves. When its steps run out it leaves the rest to the next merge.
type rangeCount struct {
	forest *Forest
	steps  int
}

func (c *rangeCount) inLayers(f *form, r Range) (blocks int64) {
	if c.steps++; r.From >= r.To || c.steps > maxCountSteps {
		return 0
	}
	if f.changes == nil {
		return c.inTree(f.tree, 0, r)
	}
	if c.steps += min(int((r.To-r.From)/leafBlocks), f.changes.leafCount()); c.steps <= maxCountSteps {
		f.changes.eachLeaf(r, func(leaf Block) { blocks += f.changes.near(leaf).leaves[leaf].gained })
	}
	below := f.below.form.Load()
	for _, h := range f.changes.holes.after(r.From) {
		if h.from >= r.To || c.steps > maxCountSteps {
			break
		}
		blocks, r.From = blocks+c.inLayers(below, Range{r.From, h.from}), h.to
	}
	return blocks + c.inLayers(below, r)
}

// inTree counts within the subtree that starts at first.
func (c *rangeCount) inTree(t Tree, first Block, r Range) (blocks int64) {
	r = Range{max(r.From, first), min(r.To, first+span(t.Height))}
	if t.Blocks == 0 || r.From >= r.To {
		return 0
	}
	if r.To-r.From == span(t.Height) {
		return t.Blocks
	}
	p, each := c.forest.cached(t), span(t.Height-1)
	if p == nil {
		return max(0, min(int64(r.To), int64(first)+t.Blocks)-int64(r.From))
	}
	for i := (r.From - first) / each; first+i*each < r.To; i++ {
		c.steps++
		blocks += c.inTree(p.child(int(i), t.Height), first+i*each, r)
	}
	return blocks
}
