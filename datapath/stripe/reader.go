package stripe

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Reader fetches several extents in one batch, rebuilding what lies on missing
// or slow drives. It checks nothing: the caller knows the checksums, and turns to
// Recover for bytes that fail theirs. A goroutine holds one Reader at a time.
type Reader struct {
	store   *Store
	urgency shelf.Urgency
	reads   []read
	size    int
	memory  *buffer.Buffer
}

type read struct {
	Extent
	segment *Segment
	at      int
}

// NewReader returns an empty reader, to be released after use.
func (s *Store) NewReader(urgency shelf.Urgency) *Reader {
	r, ok := s.readers.Get().(*Reader)
	if !ok {
		r = &Reader{store: s}
	}
	r.urgency = urgency
	return r
}

// Release recycles the reader and the bytes that it returned.
func (r *Reader) Release() {
	if r.memory != nil {
		r.memory.Release()
	}
	r.reads, r.size, r.memory = r.reads[:0], 0, nil
	r.store.readers.Put(r)
}

// Add asks for an extent.
func (r *Reader) Add(e Extent) error {
	segment, err := r.store.locate(e)
	if err != nil {
		return err
	}
	r.reads = append(r.reads, read{e, segment, r.size})
	r.size += e.span()
	return nil
}

func (s *Store) locate(e Extent) (*Segment, error) {
	segment := s.Segment(e.Segment)
	if segment == nil || e.Offset+e.Length > segment.DataShards()*e.shardSize() ||
		(int64(e.Row)+int64(e.Height))*base.BlockSize > s.shelf.UnitSize {
		return nil, fmt.Errorf("%w: no such bytes in segment %d", base.ErrDamaged, e.Segment)
	}
	return segment, nil
}

// Run reads what was asked for.
func (r *Reader) Run() {
	s := r.store
	r.memory = s.reads.Get(r.size)
	batch := s.shelf.NewBatch().As(r.urgency)
	defer batch.Release()
	for _, read := range r.reads {
		for p := range read.pieces {
			offset := s.offset(read.segment, read.Stripe, p.shard) + int64(p.from)
			batch.ReadUnlessSlow(read.segment.Units[p.shard].Slot, offset, r.memory, read.at+p.at, read.at+p.at+p.size())
		}
	}
	if batch.Run() == 0 {
		return
	}
	request := 0
	for _, read := range r.reads {
		for p := range read.pieces {
			if into := r.memory.Bytes[read.at+p.at:][:p.size()]; batch.Failed(request) {
				// A bad sector on a working drive is left to fail its checksum, so that Recover rewrites it.
				clear(into)
				if batch.WasSlow(request) || !s.shelf.Readable().Has(read.segment.Units[p.shard].Slot) {
					s.rebuild(read.segment, read.Stripe, p, into, r.urgency)
				}
			}
			request++
		}
	}
}

// Bytes returns the ith extent that was asked for.
func (r *Reader) Bytes(i int) []byte { return r.reads[i].within(r.memory.Bytes[r.reads[i].at:]) }

// rebuild computes a piece from the fewest shards, on slow drives only if need
// be. If it cannot, into stays as it is.
func (s *Store) rebuild(segment *Segment, stripe Stripe, p piece, into []byte, urgency shelf.Urgency) {
	wanted := s.fewest(segment, segment.Units[p.shard].Slot.Only())
	memory := s.rebuilds.Get(len(segment.Units) * p.size())
	defer memory.Release()
	rows := s.readRows(segment, stripe, p, wanted, memory, urgency)
	if rows.complete() {
		copy(into, rows.of(p.shard))
	}
}

// fewest returns just enough shards to compute the others, on slow or shunned drives only if need be.
func (s *Store) fewest(segment *Segment, shunned shelf.Set) (wanted shardSet) {
	for _, drives := range [2]shelf.Set{s.shelf.Readable() &^ s.shelf.Slow() &^ shunned, s.shelf.Readable()} {
		for shard, u := range segment.Units {
			if wanted.count() < segment.DataShards() && drives.Has(u.Slot) {
				wanted |= 1 << shard
			}
		}
	}
	return wanted
}

// rows is the same blocks of every shard of a stripe, side by side in memory.
type rows struct {
	piece
	segment *Segment
	stripe  Stripe
	memory  []byte
	unread  shardSet
}

func (s *Store) readRows(segment *Segment, stripe Stripe, p piece, wanted shardSet, memory *buffer.Buffer, urgency shelf.Urgency) rows {
	batch := s.shelf.NewBatch().As(urgency)
	defer batch.Release()
	for shard, u := range segment.Units {
		if wanted.has(shard) {
			batch.Read(u.Slot, s.offset(segment, stripe, shard)+int64(p.from), memory, shard*p.size(), (shard+1)*p.size())
		}
	}
	failed := batch.Run()
	r := rows{piece: p, segment: segment, stripe: stripe, memory: memory.Bytes}
	for shard, u := range segment.Units {
		if !wanted.has(shard) || failed.Has(u.Slot) {
			r.unread |= 1 << shard
		}
	}
	return r
}

func (r rows) of(i int) []byte { return r.memory[i*r.size():][:r.size()] }

func (r rows) slot(shard int) shelf.Slot { return r.segment.Units[shard].Slot }

// without returns the shards for erasure.Reconstruct, which will put the erased ones at their places in spare.
func (r rows) without(erased shardSet, spare []byte) [][]byte {
	shards := make([][]byte, len(r.segment.Units))
	for i := range shards {
		if shards[i] = r.of(i); erased.has(i) {
			shards[i] = spare[i*r.size() : i*r.size() : (i+1)*r.size()]
		}
	}
	return shards
}
