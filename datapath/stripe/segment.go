// Package stripe stores runs of bytes across drives with Reed-Solomon parity.
//
// A segment is one unit from each of k+m drives. It is filled from the top by
// stripes: each takes the same rows of every unit, is written once and whole,
// and carries its own parity. Nothing is ever updated in place, so there is no
// write hole and no read-modify-write.
//
//	          unit 0    unit 1    unit 2    unit 3    parity    parity
//	stripe  | bytes ->| ....... | ....... | ....... |    P    |    Q    |
//	stripe  | bytes ->| ....... | ....... | ...     |    P    |    Q    |
//	        |                        unwritten                          |
//
// A stripe is as tall as its bytes need. That lets a large write or a
// checkpoint go out at once without wasting a segment, and keeps the memory for
// a stripe the same however large units are.
package stripe

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/table"
)

// SegmentID is a row of the segment table.
type SegmentID uint32

// Owner says which layer fills and collects a segment.
type Owner uint8

// Heap owns every segment. Other values are kept for stores beside it.
const Heap Owner = 1

// Segment records its own drives and geometry, and never changes. A rebuild puts another in its place.
type Segment struct {
	ID SegmentID
	// Serial outlasts a rebuild, and is never used again while the array is open.
	Serial uint64
	Owner  Owner
	Parity int
	Units  []shelf.Unit // data first, then parity
}

// DataShards returns how many of the units hold data.
func (s *Segment) DataShards() int { return len(s.Units) - s.Parity }

// Drives returns the drives that the segment lies on.
func (s *Segment) Drives() (set shelf.Set) {
	for _, u := range s.Units {
		set |= u.Slot.Only()
	}
	return set
}

func (s *Segment) readableWith(drives shelf.Set) bool {
	return (s.Drives() &^ drives).Len() <= s.Parity
}

// The one part of a row that changes, which the store fills in.
const (
	flagsByte = 3
	flagWreck = 1
)

// Row encodes the segment.
func (s *Segment) Row() (row table.Row) {
	e := base.Encoder(row[:0])
	e.Uint(1, uint64(s.Owner))
	e.Uint(1, uint64(s.DataShards()))
	e.Uint(1, uint64(s.Parity))
	e.Uint(1, 0)
	for _, u := range s.Units {
		e.Uint(1, uint64(u.Slot))
		e.Uint(3, uint64(u.Index))
	}
	return row
}

// decodeSegment returns nil for a row that describes no segment.
func decodeSegment(id SegmentID, row table.Row) *Segment {
	d := base.Decoder{Rest: row[:]}
	s := &Segment{ID: id, Owner: Owner(d.Uint(1))}
	data := int(d.Uint(1))
	s.Parity = int(d.Uint(1))
	d.Uint(1)
	for range data + s.Parity {
		s.Units = append(s.Units, shelf.Unit{Slot: shelf.Slot(d.Uint(1)), Index: uint32(d.Uint(3))})
	}
	if d.Short || s.Owner == 0 || data == 0 {
		return nil
	}
	return s
}

// Stripe is a run of rows of a segment. A row is one block of each unit.
type Stripe struct {
	Segment SegmentID
	Row     uint32
	Height  uint16
	// Sum covers the data shards, padding included, so that a scrub can tell
	// right from wrong in every byte, live or dead.
	Sum uint32
}

func (s Stripe) shardSize() int { return int(s.Height) * base.BlockSize }

// Extent is a range of a stripe's bytes, counted through its data shards in turn.
type Extent struct {
	Stripe
	Offset, Length int
}

// Part returns length bytes of the extent, starting offset bytes in.
func (e Extent) Part(offset, length int) Extent { return Extent{e.Stripe, e.Offset + offset, length} }

// piece is the whole blocks of one shard that an extent touches.
type piece struct {
	shard    int
	from, to int // within the shard
	at       int // from the extent's first block
}

func (p piece) size() int { return p.to - p.from }

// span returns the size of the whole blocks that the extent touches.
func (e Extent) span() int { return base.AlignUp(e.Offset+e.Length) - base.AlignDown(e.Offset) }

func (e Extent) pieces(yield func(piece) bool) {
	size, start := e.shardSize(), base.AlignDown(e.Offset)
	for at := 0; at < e.span(); {
		from := (start + at) % size
		p := piece{shard: (start + at) / size, from: from, to: min(size, from+e.span()-at), at: at}
		if !yield(p) {
			return
		}
		at += p.size()
	}
}

// within returns the extent's own bytes, given the blocks that it touches.
func (e Extent) within(blocks []byte) []byte { return blocks[e.Offset%base.BlockSize:][:e.Length] }
