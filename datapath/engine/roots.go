package engine

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// roots is the checkpoint's record in the superblock.
type roots struct {
	// Replay starts at this commit, after skip bytes of its engine records.
	resume journal.Position
	skip   int

	containers, segments table.Root
	totals               heap.Totals
	maps, catalog        table.Root
	tails                heap.Tails
	// troubled says that damage is known, which a start must list again.
	troubled bool
	// planned is how many drives room for a rebuild is kept among, or 0.
	planned      int
	recollection collect.Recollection

	// Format 1 kept the list of maps and the catalog in trees.
	mapsTree, catalogTree blockmap.Tree
}

const flagTroubled = 1

func (r *roots) encode() []byte {
	var e base.Encoder
	e.Uint(8, r.resume.Nonce)
	e.Uint(8, r.resume.Sequence)
	e.Uint(4, uint64(r.skip))
	r.containers.Encode(&e)
	r.segments.Encode(&e)
	e.Uint(8, uint64(r.totals.Bytes))
	e.Uint(8, uint64(r.totals.Blocks))
	r.maps.Encode(&e)
	r.catalog.Encode(&e)
	for _, tail := range r.tails {
		e.Uint(4, uint64(tail.Segment))
		e.Uint(4, uint64(tail.Row))
	}
	e.Uint(1, base.Flag(r.troubled, flagTroubled))
	e.Uint(1, uint64(r.planned))
	r.recollection.Encode(&e)
	return e
}

func decodeRoots(record []byte, version uint8) (r roots, err error) {
	d, decodeTable := &base.Decoder{Rest: record}, table.DecodeRoot
	if version == 1 {
		decodeTable = table.DecodeFormat1Root
	}
	r.resume, r.skip = journal.Position{Nonce: d.Uint(8), Sequence: d.Uint(8)}, int(d.Uint(4))
	r.containers, r.segments = decodeTable(d), decodeTable(d)
	r.totals = heap.Totals{Bytes: int64(d.Uint(8)), Blocks: int64(d.Uint(8))}
	if version == 1 {
		r.mapsTree, r.catalogTree = blockmap.DecodeTree(d), blockmap.DecodeTree(d)
	} else {
		r.maps, r.catalog = decodeTable(d), decodeTable(d)
	}
	for i := range r.tails {
		r.tails[i] = stripe.Tail{Segment: stripe.SegmentID(d.Uint(4)), Row: uint32(d.Uint(4))}
	}
	if version > 1 {
		r.troubled, r.planned, r.recollection = d.Uint(1)&flagTroubled != 0, int(d.Uint(1)), collect.DecodeRecollection(d)
	} else { // what its last run left is unknown, so the first idle moment goes to a mark
		r.recollection = collect.Recollection{Deleted: r.totals.Blocks / 100, Yield: collect.UnknownYield, Leaves: r.totals.Blocks / 256}
	}
	if d.Short {
		err = fmt.Errorf("%w: the superblock's checkpoint is cut short", ErrDamaged)
	}
	return r, err
}

const (
	mapRecordSize = 34
	flagSnapshot  = 1
)

// encodeMaps lists the maps of a cut, whose trees are given in the same order, and the last census.
func encodeMaps(c *cut, trees []collect.Root) []byte {
	var e base.Encoder
	e.Uint(8, uint64(c.lastMap))
	e.Uint(4, uint64(len(c.maps)))
	for i, m := range c.maps {
		var flags uint64
		if m.snapshot {
			flags = flagSnapshot
		}
		e.Uint(8, uint64(m.id))
		e.Uint(8, uint64(m.owner))
		e.Uint(1, flags)
		trees[i].Tree.Encode(&e)
	}
	e.Bytes(c.census)
	return e
}

func (e *Engine) decodeMaps(blob []byte) error {
	if len(blob) == 0 { // freshly formatted
		return nil
	}
	d := &base.Decoder{Rest: blob}
	e.lastMap.Store(d.Uint(8))
	hasSnapshots := map[Owner]bool{}
	for count := d.Uint(4); count > 0 && !d.Short; count-- {
		id, owner, snapshot := MapID(d.Uint(8)), Owner(d.Uint(8)), d.Uint(1)&flagSnapshot != 0
		tree := blockmap.DecodeTree(d)
		e.addMap(id, owner, snapshot, blockmap.VersionOf(tree))
		e.saved.references, hasSnapshots[owner] = e.saved.references+tree.Blocks, hasSnapshots[owner] || snapshot
	}
	for m := range e.eachHead {
		if hasSnapshots[m.owner] {
			m.noteSnapshot()
		}
	}
	encoded := slices.Clone(d.Rest)
	e.accounts.last.Store(&storedCensus{census.Decode(d), encoded})
	if d.Short {
		return fmt.Errorf("%w: the list of maps is cut short", ErrDamaged)
	}
	return nil
}
