package stripe

import (
	"bytes"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// shardSet is a set of positions in a segment.
type shardSet uint16

const everyShard = ^shardSet(0)

func (s shardSet) has(shard int) bool { return s&(1<<shard) != 0 }
func (s shardSet) count() int         { return bits.OnesCount16(uint16(s)) }

// suspects yields each set of shards that parity could stand in for, smallest
// first. A checksum says that bytes are wrong but not which drive lied, so we try them all.
func suspects(segment *Segment) iter.Seq[shardSet] {
	return func(yield func(shardSet) bool) {
		for size := range segment.Parity + 1 {
			for set := range shardSet(1) << len(segment.Units) {
				if set.count() == size && !yield(set) {
					return
				}
			}
		}
	}
}

// assume fills spare with the data shards as they would be if the suspects
// were wrong, and reports whether enough shards are left to say.
func (r rows) assume(suspected shardSet, spare []byte) bool {
	erased := suspected | r.unread
	if erased.count() > r.segment.Parity {
		return false
	}
	copy(spare, r.memory)
	erasure.Reconstruct(r.without(erased, spare), r.segment.Parity)
	return true
}

// Recover finds the bytes of a small extent that satisfy intact, using parity,
// and writes them back over whatever was wrong.
func (s *Store) Recover(e Extent, intact func([]byte) bool) ([]byte, error) {
	segment, err := s.locate(e)
	if err != nil {
		return nil, err
	}
	s.repairing.Lock()
	defer s.repairing.Unlock()
	var parts []rows
	for p := range e.pieces {
		parts = append(parts, s.readRows(segment, e.Stripe, p, everyShard, buffer.New(len(segment.Units)*p.size()), shelf.Awaited))
	}
	candidate, spare := buffer.Aligned(e.span()), make([]byte, len(segment.Units)*e.span())
	for suspected := range suspects(segment) {
		impossible := slices.ContainsFunc(parts, func(r rows) bool {
			if !(suspected | r.unread).has(r.shard) { // it needs no other shard
				copy(candidate[r.at:], r.of(r.shard))
				return false
			}
			ok := r.assume(suspected, spare)
			copy(candidate[r.at:], spare[r.shard*r.size():][:r.size()])
			return !ok
		})
		if !impossible && intact(e.within(candidate)) {
			s.patch(e, parts, candidate)
			return e.within(candidate), nil
		}
	}
	return nil, fmt.Errorf("%w: %d bytes in segment %d", base.ErrDamaged, e.Length, e.Segment)
}

// patch writes an extent's verified bytes back. The bytes beside them in the
// same blocks were not verified, so those stay as the drive had them.
func (s *Store) patch(e Extent, parts []rows, candidate []byte) {
	patched := slices.Clone(candidate)
	for _, r := range parts {
		if !r.unread.has(r.shard) {
			copy(patched[r.at:], r.of(r.shard))
		}
	}
	copy(e.within(patched), e.within(candidate))
	copy(candidate, patched)
	for _, r := range parts {
		s.overwrite(r, r.shard, candidate[r.at:][:r.size()])
	}
}

// overwrite corrects the blocks of one shard that differ from right.
func (s *Store) overwrite(r rows, shard int, right []byte) (found Findings) {
	if !s.shelf.Readable().Has(r.slot(shard)) {
		return found
	}
	writes, flush := s.shelf.NewBatch(), s.shelf.NewBatch()
	defer writes.Release()
	defer flush.Release()
	for at := 0; at < len(right); at += base.BlockSize {
		block := right[at:][:base.BlockSize]
		if r.unread.has(shard) || !bytes.Equal(block, r.of(shard)[at:][:base.BlockSize]) {
			writes.Write(r.slot(shard), s.offset(r.segment, r.stripe, shard)+int64(r.from+at), block)
		}
	}
	if found.Wrong = writes.Len(); found.Wrong > 0 {
		s.shelf.NoteRepair(r.slot(shard))
		flush.Flush(r.slot(shard))
		if writes.Run() == 0 && flush.Run() == 0 {
			found.Repaired = found.Wrong
		}
	}
	return found
}

// Findings counts blocks.
type Findings struct{ Wrong, Repaired int }

// Scrub reads every shard of a stripe, parity too, and corrects what is wrong.
// It fails if more drives than parity hold damage, in which case Recover may
// still find each extent.
func (s *Store) Scrub(stripe Stripe) (Findings, error) {
	_, found, err := s.repair(stripe)
	return found, err
}

// repair is Scrub, and returns the right shards too.
func (s *Store) repair(stripe Stripe) (shards [][]byte, found Findings, err error) {
	segment, err := s.locate(Extent{Stripe: stripe})
	if err != nil {
		return nil, found, err
	}
	s.repairing.Lock()
	defer s.repairing.Unlock()
	size := stripe.shardSize()
	asRead, right := buffer.New(len(segment.Units)*size), buffer.Aligned(len(segment.Units)*size)
	r := s.readRows(segment, stripe, piece{to: size}, everyShard, asRead, shelf.Background)
	for suspected := range suspects(segment) {
		if !r.assume(suspected, right) || base.Checksum(0, right[:segment.DataShards()*size]) != stripe.Sum {
			continue
		}
		shards = slices.Collect(slices.Chunk(right, size))
		erasure.Encode(shards, segment.Parity)
		for i, shard := range shards {
			fixed := s.overwrite(r, i, shard)
			found.Wrong, found.Repaired = found.Wrong+fixed.Wrong, found.Repaired+fixed.Repaired
		}
		return shards, found, nil
	}
	return nil, found, fmt.Errorf("%w: the stripe at row %d of segment %d", base.ErrDamaged, stripe.Row, stripe.Segment)
}
