package cache

import (
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// leafIndex counts from 1, so that zeroed memory is empty lists.
type leafIndex uint32

// leaf is the directory's entry for one frame. It has no pointers, so Go's collector never looks at it.
type leaf struct {
	id     uint64
	first  position
	chain  leafIndex // the next in its bucket, or the next free leaf
	behind leafIndex // the next in its queue
	form   uint8     // codec × 16 + blocks
	reach  uint8
	uses   int8  // since it was admitted or last spared
	length uint8 // in cache blocks
}

const (
	leafSize = int(unsafe.Sizeof(leaf{}))
	// leavesPerBucket is the most on average; data that compresses 2:1 makes half as many.
	leavesPerBucket = 2
	bucketSize      = 4 + 2 // with its ghost
	maxUses         = 3
)

func (l *leaf) key() Key { return Key{l.id, l.form % 16, l.reach} }

func (l *leaf) codec() codec.Codec { return codec.Codec(l.form / 16) }

func (l *leaf) touch() { l.uses = min(l.uses+1, maxUses) }

type directory struct {
	leaves  []leaf // of mapping
	mapping *buffer.Mapping[leaf]
	buckets []leafIndex
	// ghosts holds a tag of the last frame of each bucket to be evicted unused.
	ghosts        []uint16
	free, touched leafIndex
	count         int
}

func newDirectory(leaves int) directory {
	buckets, mapping := leaves/leavesPerBucket+1, buffer.Map[leaf](leaves+1)
	return directory{leaves: mapping.Items, mapping: mapping, buckets: make([]leafIndex, buckets), ghosts: make([]uint16, buckets)}
}

func (d *directory) memory() int { return d.count*leafSize + len(d.buckets)*bucketSize }

func (d *directory) full() bool { return d.count == len(d.leaves)-1 }

func (d *directory) hash(key Key) (bucket int, tag uint16) {
	h := mix(key.ID ^ key.ID>>29)
	return int(h >> 32 * uint64(len(d.buckets)) >> 32), uint16(h>>16) | 1
}

func (d *directory) find(key Key) *leaf {
	bucket, _ := d.hash(key)
	for i := d.buckets[bucket]; i != 0; i = d.leaves[i].chain {
		if d.leaves[i].key() == key {
			return &d.leaves[i]
		}
	}
	return nil
}

// add reports whether the frame was evicted unused not long ago.
func (d *directory) add(l leaf) (i leafIndex, remembered bool) {
	if i = d.free; i == 0 {
		d.touched++
		i = d.touched
	}
	bucket, tag := d.hash(l.key())
	d.free, l.chain = d.leaves[i].chain, d.buckets[bucket]
	d.leaves[i], d.buckets[bucket] = l, i
	d.count++
	return i, d.ghosts[bucket] == tag
}

func (d *directory) remove(i leafIndex, remember bool) {
	bucket, tag := d.hash(d.leaves[i].key())
	if remember {
		d.ghosts[bucket] = tag
	}
	link := &d.buckets[bucket]
	for *link != i {
		link = &d.leaves[*link].chain
	}
	*link, d.leaves[i].chain, d.free = d.leaves[i].chain, d.free, i
	d.count--
}
