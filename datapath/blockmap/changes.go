package blockmap

import (
	"math/bits"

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

// Less takes one load from another.
func (l Load) Less(other Load) Load { return Load{l.Groups - other.Groups, l.Leaves - other.Leaves} }

// emptyShardGroups is what a shard's hash tables cost before they hold anything.
const emptyShardGroups = 4

// MostLoad returns the most that a Set of at least one block can add.
func MostLoad(first Block, count int) Load {
	last := first + Block(count) - 1
	leaves := int(last/leafBlocks-first/leafBlocks) + 1
	return Load{Groups: int(last/groupBlocks-first/groupBlocks) + 1 + leaves*emptyShardGroups, Leaves: leaves}
}

// changes is one layer of edits. Its entries lie over its holes, and those over whatever is below.
type changes struct {
	shards [shardCount]entries
	holes  holes
}

// entries are the edits to the leaves of one shard.
type entries struct {
	groups map[Block]group     // by first block
	leaves map[Block]leafEdits // by first block
}

type leafEdits struct {
	groups uint64 // which of the leaf's 64 exist
	gained int64  // mapped blocks, over what lies beneath the entries
}

type group [groupBlocks]heap.ID

var unknownGroup = group{unknown, unknown, unknown, unknown, unknown, unknown, unknown, unknown}

func (c *changes) near(block Block) *entries { return &c.shards[shardOf(block)] }

func (c *changes) empty() bool { return c.leafCount() == 0 && len(c.holes) == 0 }

func (c *changes) leafCount() (count int) {
	for i := range c.shards {
		count += len(c.shards[i].leaves)
	}
	return count
}

// leaves yields the first block of each leaf with entries, in no order.
func (c *changes) leaves(yield func(Block) bool) {
	for i := range c.shards {
		for leaf := range c.shards[i].leaves {
			if !yield(leaf) {
				return
			}
		}
	}
}

// groups yields the entries by their first blocks, in no order.
func (c *changes) groups(yield func(Block, group) bool) {
	for i := range c.shards {
		for start, g := range c.shards[i].groups {
			if !yield(start, g) {
				return
			}
		}
	}
}

// set edits one leaf, which so gains some mapped blocks.
func (c *changes) set(first Block, ids []heap.ID, gained int64) (added Load) {
	leaf, e := first-first%leafBlocks, c.near(first)
	if e.groups == nil {
		e.groups, e.leaves = map[Block]group{}, map[Block]leafEdits{}
		added.Groups += emptyShardGroups
	}
	edits, exists := e.leaves[leaf]
	if !exists {
		added.Leaves++
	}
	for len(ids) > 0 {
		start := first - first%groupBlocks
		g, exists := e.groups[start]
		if !exists {
			g = unknownGroup
			added.Groups++
			edits.groups |= 1 << (first % leafBlocks / groupBlocks)
		}
		n := copy(g[first-start:], ids)
		e.groups[start], first, ids = g, first+Block(n), ids[n:]
	}
	edits.gained += gained
	e.leaves[leaf] = edits
	return added
}

// punch unmaps whole leaves, whatever their number.
func (c *changes) punch(r Range) Load {
	c.eachLeaf(r, c.dropLeaf)
	c.holes.add(hole{r.From, r.To})
	return Load{Groups: 1, Leaves: 2} // the branches above each end
}

// eachLeaf visits at least those of some whole leaves that have entries.
func (c *changes) eachLeaf(r Range, visit func(leaf Block)) {
	if int((r.To-r.From)/leafBlocks) < c.leafCount() {
		for leaf := r.From; leaf < r.To; leaf += leafBlocks {
			visit(leaf)
		}
		return
	}
	for leaf := range c.leaves {
		if r.From <= leaf && leaf < r.To {
			visit(leaf)
		}
	}
}

func (c *changes) eachGroup(leaf Block, visit func(start Block)) {
	for mask := c.near(leaf).leaves[leaf].groups; mask != 0; mask &= mask - 1 {
		visit(leaf + Block(bits.TrailingZeros64(mask))*groupBlocks)
	}
}

func (c *changes) dropLeaf(leaf Block) {
	e := c.near(leaf)
	c.eachGroup(leaf, func(start Block) { delete(e.groups, start) })
	delete(e.leaves, leaf)
}

// answer fills in the unknown ids that this layer decides, and reports whether any are left.
func (c *changes) answer(first Block, ids []heap.ID) (open bool) {
	for len(ids) > 0 {
		start := first - first%groupBlocks
		g, exists := c.near(start).groups[start]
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
