// Package blockmap maps block numbers to block ids.
//
// On the drives a map is a copy-on-write radix tree whose pages are heap
// blocks. Recent changes lie above it in memory and are merged in at a
// checkpoint, so a write never waits for a page. A snapshot or a clone is one
// more pointer to the same content.
package blockmap

import (
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Block is a position in a map, counted in blocks.
type Block uint64

// The shape of a tree. A leaf is 512 ids. A branch is 256 ids of pages, then
// how many blocks each maps, so dropping a subtree needs no visit to it.
const (
	leafBlocks = base.BlockSize / 8
	fanOut     = leafBlocks / 2
	maxHeight  = 5

	// MaxBlocks is the size of every map, which is half of what the tallest tree could cover. Only what is written takes space.
	MaxBlocks = leafBlocks * fanOut * fanOut * fanOut * fanOut / 2
)

// Tree is an immutable map on the drives. The zero Tree is empty.
type Tree struct {
	Root   heap.ID
	Height uint8 // 1 if the root is a leaf
	Blocks int64 // that are mapped, and not known to be lost
}

// span returns how many blocks a tree of the given height covers.
func span(height uint8) Block { return leafBlocks << (8 * (max(height, 1) - 1)) }

// Encode appends the tree's root.
func (t Tree) Encode(e *base.Encoder) {
	e.Uint(8, uint64(t.Root))
	e.Uint(1, uint64(t.Height))
	e.Uint(8, uint64(t.Blocks))
}

// DecodeTree takes what Encode appended.
func DecodeTree(d *base.Decoder) Tree {
	return Tree{Root: heap.ID(d.Uint(8)), Height: min(uint8(d.Uint(1)), maxHeight), Blocks: int64(d.Uint(8))}
}

type page [leafBlocks]heap.ID

func (p *page) child(i int, height uint8) Tree {
	return Tree{Root: p[i], Height: height - 1, Blocks: int64(p[fanOut+i])}
}

func (p *page) setChild(i int, child Tree) { p[i], p[fanOut+i] = child.Root, heap.ID(child.Blocks) }

// Forest reads and writes the trees of one heap.
type Forest struct {
	heap      *heap.Heap
	cache     *pagecache.Cache[*page]
	newLeaves atomic.Int64
}

// NewForest returns a forest that caches up to cacheBytes of pages.
func NewForest(h *heap.Heap, cacheBytes int64) *Forest {
	return &Forest{heap: h, cache: pagecache.New[*page](cacheBytes)}
}

// TakeNewLeaves counts the leaves that merges have added where there was none, since the last call.
func (f *Forest) TakeNewLeaves() int64 { return f.newLeaves.Swap(0) }

var (
	emptyPage page
	// A lost page is taken to have referred to nothing but lost pages and blocks.
	lostLeaf, lostBranch, lostTop = pageOfLost(leafBlocks), pageOfLost(fanOut), pageOfLost(int(MaxBlocks / span(maxHeight-1)))
	encodings                     = sync.Pool{New: func() any { return new([base.BlockSize]byte) }}
)

func pageOfLost(count int) *page {
	p := new(page)
	for i := range count {
		p[i] = heap.Lost
	}
	return p
}

func lostPage(height uint8) *page {
	switch height {
	case 0, 1:
		return lostLeaf
	case maxHeight:
		return lostTop
	}
	return lostBranch
}

// load returns a tree's root page.
func (f *Forest) load(t Tree) (*page, error) {
	id := t.Root
	switch id {
	case 0:
		return &emptyPage, nil
	case heap.Lost:
		return lostPage(t.Height), nil
	}
	return f.cache.Get(pagecache.Key{Name: uint64(id)}, func() (*page, int, error) {
		encoded := encodings.Get().(*[base.BlockSize]byte)
		defer encodings.Put(encoded)
		if err := f.heap.ReadPages([]heap.ID{id}, encoded[:], shelf.Awaited); err != nil {
			return nil, 0, err
		}
		p := new(page)
		p.decode(encoded)
		return p, base.BlockSize, nil
	})
}

// store takes over p.
func (f *Forest) store(p *page) (heap.ID, error) {
	encoded := encodings.Get().(*[base.BlockSize]byte)
	defer encodings.Put(encoded)
	p.encode(encoded)
	id, err := f.heap.AppendPage(encoded[:])
	if err == nil {
		f.cache.Put(pagecache.Key{Name: uint64(id)}, p, base.BlockSize)
	}
	return id, err
}

// leaf returns the leaf that covers a block.
func (f *Forest) leaf(t Tree, block Block) (*page, error) {
	if block >= span(t.Height) {
		return &emptyPage, nil
	}
	for {
		p, err := f.load(t)
		if err != nil || t.Height <= 1 || t.Root == 0 {
			return p, err
		}
		t = p.child(int(block/span(t.Height-1)%fanOut), t.Height)
	}
}

// nextLeaf returns the first block at or after from, within the subtree that
// starts at first, that lies in a leaf; or MaxBlocks.
func (f *Forest) nextLeaf(t Tree, first, from Block) (Block, error) {
	if t.Root == 0 || from >= first+span(t.Height) {
		return MaxBlocks, nil
	}
	if t.Height == 1 {
		return max(first, from), nil
	}
	p, err := f.load(t)
	next := Block(MaxBlocks)
	for i := 0; i < fanOut && err == nil && next == MaxBlocks; i++ {
		next, err = f.nextLeaf(p.child(i, t.Height), first+Block(i)*span(t.Height-1), from)
	}
	return next, err
}
