package blockmap

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/heap"
)

// Version is a map's content at one instant. It starts as frozen changes over
// an older version, and a checkpoint turns it into a tree with the same content.
// Maps that share a version share that tree, which is all there is to a snapshot.
type Version struct{ form atomic.Pointer[form] }

type form struct {
	changes *changes // nil once the version is a tree
	added   Count    // by those changes
	below   *Version
	tree    Tree
}

// VersionOf returns the version that a tree holds.
func VersionOf(t Tree) *Version {
	v := &Version{}
	v.form.Store(&form{tree: t})
	return v
}

// Tree returns the version's tree, if a checkpoint has made it one.
func (v *Version) Tree() (Tree, bool) {
	f := v.form.Load()
	return f.tree, f.changes == nil
}

// Map is a version and the changes made since. It is safe for concurrent use,
// and each call is atomic.
type Map struct {
	forest  *Forest
	locks   shardLocks
	changes changes
	below   *Version

	// The changes have gained so many mapped blocks. Displaced ones count from NewMap.
	gained, displaced atomic.Int64
	displacedAtFreeze int64
}

// NewMap returns a map that starts with the content of v.
func (f *Forest) NewMap(v *Version) *Map { return &Map{forest: f, below: v} }

// Set maps consecutive blocks.
func (m *Map) Set(first Block, ids []heap.ID) Load {
	shards := shardsOf(first, len(ids))
	m.locks.lock(shards)
	defer m.locks.unlock(shards)
	return m.set(first, ids)
}

func (m *Map) set(first Block, ids []heap.ID) (load Load) {
	for len(ids) > 0 {
		n := min(len(ids), int(leafBlocks-first%leafBlocks))
		added := m.compare(first, ids[:n])
		m.add(added)
		load, first, ids = load.Add(m.changes.set(first, ids[:n], added.Blocks)), first+Block(n), ids[n:]
	}
	return load
}

// Clear unmaps the blocks in [from, to), in a time that does not depend on how many they are.
func (m *Map) Clear(from, to Block) Load {
	m.locks.lock(allShards)
	defer m.locks.unlock(allShards)
	whole := Range{(from + leafBlocks - 1) / leafBlocks * leafBlocks, to - to%leafBlocks}
	if whole.From > whole.To { // within one leaf
		return m.set(from, emptyPage[:to-from])
	}
	load := m.set(from, emptyPage[:whole.From-from]).Add(m.set(whole.To, emptyPage[:to-whole.To]))
	if whole.From == whole.To {
		return load
	}
	blocks := max(0, (&rangeCount{forest: m.forest}).inLayers(&form{changes: &m.changes, below: m.below}, whole))
	m.add(Count{Blocks: -blocks, Displaced: blocks})
	return load.Add(m.changes.punch(whole))
}

// Freeze returns the present content, in constant time.
func (m *Map) Freeze() *Version {
	m.locks.lock(allShards)
	defer m.locks.unlock(allShards)
	if !m.changes.empty() {
		frozen, v := m.changes, &Version{}
		displaced := m.displaced.Load()
		v.form.Store(&form{changes: &frozen, added: Count{m.gained.Swap(0), displaced - m.displacedAtFreeze}, below: m.below})
		m.changes, m.below, m.displacedAtFreeze = changes{}, v, displaced
	}
	return m.below
}

// Merged returns the map as of the last checkpoint that took it in.
func (m *Map) Merged() Tree {
	const anyShard = 1
	m.locks.lockShared(anyShard)
	f := m.below.form.Load()
	m.locks.unlockShared(anyShard)
	for f.changes != nil {
		f = f.below.form.Load()
	}
	return f.tree
}

// Lookup fills in the ids of consecutive blocks; zero where none is mapped.
func (m *Map) Lookup(first Block, ids []heap.ID) error {
	for i := range ids {
		ids[i] = unknown
	}
	shards := shardsOf(first, len(ids))
	m.locks.lockShared(shards)
	open, f := m.changes.answer(first, ids), m.below.form.Load()
	m.locks.unlockShared(shards)
	for ; open && f.changes != nil; f = f.below.form.Load() {
		open = f.changes.answer(first, ids)
	}
	if !open {
		return nil
	}
	var leaf *page
	for i := range ids {
		block := first + Block(i)
		if block%leafBlocks == 0 {
			leaf = nil
		}
		if ids[i] != unknown {
			continue
		}
		if leaf == nil {
			var err error
			if leaf, err = m.forest.leaf(f.tree, block); err != nil {
				return err
			}
		}
		ids[i] = leaf[block%leafBlocks]
	}
	return nil
}

// extentScan bounds the blocks that one call of Extent looks at one by one.
const extentScan = 64 * leafBlocks

// Extent returns a run of at most limit blocks from first that are all mapped,
// or all unmapped. It may stop short of where the run ends.
func (m *Map) Extent(first, limit Block) (length Block, mapped bool, err error) {
	var ids page
	for length < min(limit, extentScan) {
		part := ids[:min(leafBlocks, limit-length)]
		if err := m.Lookup(first+length, part); err != nil {
			return 0, false, err
		}
		mapped = mapped || length == 0 && part[0] != 0
		for _, id := range part {
			if (id != 0) != mapped {
				return length, mapped, nil
			}
			length++
		}
	}
	if mapped || length == limit {
		return length, mapped, nil
	}
	next, err := m.nextLeaf(first + length)
	return min(limit, next-first), false, err
}

// nextLeaf returns a block such that none from the given one up to it is mapped.
func (m *Map) nextLeaf(from Block) (Block, error) {
	m.locks.lockShared(allShards)
	next, f := m.changes.nextLeaf(from), m.below.form.Load()
	m.locks.unlockShared(allShards)
	for ; f.changes != nil; f = f.below.form.Load() {
		next = min(next, f.changes.nextLeaf(from))
	}
	inTree, err := m.forest.nextLeaf(f.tree, 0, from)
	return min(next, inTree), err
}
