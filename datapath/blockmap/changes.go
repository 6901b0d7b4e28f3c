package blockmap

import (
	"math/bits"
	"slices"
	"sort"

	"github.com/basalt-storage/basalt/datapath/heap"
)

// groupBlocks neighbouring changes share one entry, so that a sequential write
// costs few map operations and a random one little memory.
const groupBlocks = 8

// unknown marks a block that no layer has answered for yet. No container has this number.
const unknown = ^heap.ID(0)

// Load is what unmerged changes cost.
type Load struct {
	// Groups take memory until the next checkpoint.
	Groups int
	// Leaves each take a page at the next checkpoint.
	Leaves int
}

// GroupBytes is about the memory of one group, with its share of the hash tables.
const GroupBytes = 200

// Add sums two loads.
func (l Load) Add(other Load) Load { return Load{l.Groups + other.Groups, l.Leaves + other.Leaves} }

// changes is one layer of edits. Its entries lie over its holes, and those over whatever is below.
type changes struct {
	groups map[Block]group  // by first block
	leaves map[Block]uint64 // by first block: which of the leaf's 64 groups exist
	holes  holes
}

type group [groupBlocks]heap.ID

var unknownGroup = group{unknown, unknown, unknown, unknown, unknown, unknown, unknown, unknown}

func (c *changes) empty() bool { return len(c.groups) == 0 && len(c.holes) == 0 }

func (c *changes) set(first Block, ids []heap.ID) (added Load) {
	if c.groups == nil {
		c.groups, c.leaves = map[Block]group{}, map[Block]uint64{}
	}
	for len(ids) > 0 {
		start := first - first%groupBlocks
		g, exists := c.groups[start]
		if !exists {
			g = unknownGroup
			leaf := first - first%leafBlocks
			if added.Groups++; c.leaves[leaf] == 0 {
				added.Leaves++
			}
			c.leaves[leaf] |= 1 << (first % leafBlocks / groupBlocks)
		}
		n := copy(g[first-start:], ids)
		c.groups[start], first, ids = g, first+Block(n), ids[n:]
	}
	return added
}

// clear unmaps a range: whole leaves by a hole, whatever their number, and the edges by entries.
func (c *changes) clear(from, to Block) Load {
	h := hole{(from + leafBlocks - 1) / leafBlocks * leafBlocks, to - to%leafBlocks}
	if h.from > h.to { // within one leaf
		return c.set(from, emptyPage[:to-from])
	}
	added := c.set(from, emptyPage[:h.from-from]).Add(c.set(h.to, emptyPage[:to-h.to]))
	if h.from == h.to {
		return added
	}
	if int((h.to-h.from)/leafBlocks) < len(c.leaves) {
		for leaf := h.from; leaf < h.to; leaf += leafBlocks {
			c.dropLeaf(leaf)
		}
	} else {
		for leaf := range c.leaves {
			if h.from <= leaf && leaf < h.to {
				c.dropLeaf(leaf)
			}
		}
	}
	c.holes.add(h)
	return added.Add(Load{Groups: 1, Leaves: 2}) // the branches above each end
}

func (c *changes) eachGroup(leaf Block, visit func(start Block)) {
	for mask := c.leaves[leaf]; mask != 0; mask &= mask - 1 {
		visit(leaf + Block(bits.TrailingZeros64(mask))*groupBlocks)
	}
}

func (c *changes) dropLeaf(leaf Block) {
	c.eachGroup(leaf, func(start Block) { delete(c.groups, start) })
	delete(c.leaves, leaf)
}

// answer fills in the unknown ids that this layer decides, and reports whether any are left.
func (c *changes) answer(first Block, ids []heap.ID) (open bool) {
	for len(ids) > 0 {
		start := first - first%groupBlocks
		g, exists := c.groups[start]
		if !exists {
			g = unknownGroup
		}
		inHole := len(c.holes) > 0 && c.holes.cover(start, start+groupBlocks)
		n := min(len(ids), int(start+groupBlocks-first))
		for i, id := range g[first-start:][:n] {
			if id == unknown && inHole {
				id = 0
			}
			if ids[i] == unknown {
				ids[i], open = id, open || id == unknown
			}
		}
		first, ids = first+Block(n), ids[n:]
	}
	return open
}

// nextLeaf returns the first block at or after from in a leaf with entries, or MaxBlocks.
func (c *changes) nextLeaf(from Block) Block {
	next := Block(MaxBlocks)
	for leaf := range c.leaves {
		if leaf+leafBlocks > from {
			next = min(next, max(leaf, from))
		}
	}
	return next
}

type hole struct{ from, to Block }

// holes are sorted, and neither overlap nor touch.
type holes []hole

// after returns the holes that end after a block.
func (hs holes) after(block Block) holes {
	return hs[sort.Search(len(hs), func(i int) bool { return hs[i].to > block }):]
}

func (hs holes) cover(from, to Block) bool {
	rest := hs.after(from)
	return len(rest) > 0 && rest[0].from <= from && to <= rest[0].to
}

func (hs holes) touch(from, to Block) bool {
	rest := hs.after(from)
	return len(rest) > 0 && rest[0].from < to
}

func (hs *holes) add(h hole) {
	all := *hs
	i := sort.Search(len(all), func(i int) bool { return all[i].to >= h.from })
	j := sort.Search(len(all), func(i int) bool { return all[i].from > h.to })
	if i < j {
		h = hole{min(h.from, all[i].from), max(h.to, all[j-1].to)}
	}
	*hs = slices.Replace(all, i, j, h)
}
