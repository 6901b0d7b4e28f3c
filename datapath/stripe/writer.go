package stripe

import (
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Slack is the most padding that a stripe adds to its bytes.
const Slack = shelf.MaxDataShards * base.BlockSize

var (
	// ErrDriveFailed means that a stripe is incomplete, and its bytes must go elsewhere.
	ErrDriveFailed = errors.New("a drive failed while the stripe was written")
	// ErrTooLarge means that the bytes exceed a whole segment of today's width.
	ErrTooLarge = errors.New("the stripe is larger than a segment")
)

// Writer lays stripes one after another in its open segment. Data that is
// likely to die together should share a writer. It is not safe for concurrent use.
type Writer struct {
	store   *Store
	owner   Owner
	segment *Segment
	row     int
}

// NewWriter returns a writer with no segment open.
func (s *Store) NewWriter(owner Owner) *Writer { return &Writer{store: s, owner: owner} }

// Room returns how many bytes fit in the open segment. If that would be fewer
// than atLeast, or one of its drives has failed, it opens another first.
func (w *Writer) Room(atLeast int) (int, error) {
	if w.segment != nil && (w.room() < atLeast && w.row > 0 || w.segment.Drives()&^w.store.shelf.Placeable() != 0) {
		w.Close()
	}
	if w.segment == nil {
		segment, err := w.store.allocate(w.owner)
		if err != nil {
			return 0, err
		}
		w.segment, w.row = segment, 0
	}
	if w.room() < atLeast {
		return 0, ErrTooLarge
	}
	return w.room(), nil
}

func (w *Writer) room() int {
	return int(w.store.Capacity(w.segment)) - w.row*w.segment.DataShards()*base.BlockSize
}

// Reserve sets aside rows for size bytes. The caller writes the stripe, or does not, and then settles it.
func (w *Writer) Reserve(size int) (Stripe, error) {
	if _, err := w.Room(size); err != nil {
		return Stripe{}, err
	}
	height := base.DivideUp(size, w.segment.DataShards()*base.BlockSize)
	stripe := Stripe{Segment: w.segment.ID, Row: uint32(w.row), Height: uint16(height)}
	w.row += height
	w.store.pin(stripe.Segment, 1)
	return stripe, nil
}

// Tail is where a writer has got to. The zero Tail has no segment open.
type Tail struct {
	Segment SegmentID
	Row     uint32
}

// Tail returns a place from which on nothing has been reserved.
func (w *Writer) Tail() Tail {
	if w.segment == nil {
		return Tail{}
	}
	return Tail{w.segment.ID, uint32(w.row)}
}

// Reopen has a new writer go on from a tail, beyond which nothing is referred to.
func (w *Writer) Reopen(t Tail) {
	if segment := w.store.Segment(t.Segment); segment != nil && t.Row > 0 && int64(t.Row)*base.BlockSize < w.store.shelf.UnitSize {
		w.segment, w.row = segment, int(t.Row)
		w.store.pin(t.Segment, 1)
	}
}

// Close gives up the rest of the open segment. The writer may be used again.
func (w *Writer) Close() {
	if w.segment != nil {
		w.store.pin(w.segment.ID, -1)
		w.segment = nil
	}
}

// Write stores data durably in a reserved stripe, and sets the stripe's Sum.
// Data is aligned and has Slack bytes of capacity to spare.
func (s *Store) Write(stripe *Stripe, data []byte, coder *erasure.Coder, urgency shelf.Urgency) error {
	segment := s.Segment(stripe.Segment)
	padded := data[:segment.DataShards()*stripe.shardSize()]
	clear(padded[len(data):])
	stripe.Sum = base.Checksum(0, padded)

	shards := coder.Protect(padded, segment.DataShards(), segment.Parity)
	batch, attachments := s.shelf.NewBatch().As(urgency), s.shelf.Attachments()
	defer batch.Release()
	standIns := s.shelf.StandIns()
	for i, shard := range shards {
		slot, offset := segment.Units[i].Slot, s.offset(segment, *stripe, i)
		if standIns.Has(slot) {
			continue
		}
		if urgency == shelf.Awaited {
			batch.WriteDurable(slot, offset, shard)
		} else if batch.Flush(slot); !s.trickle(slot, offset, shard) {
			return ErrDriveFailed
		}
	}
	if batch.Run() != 0 || s.shelf.Attachments() != attachments {
		return ErrDriveFailed
	}
	return nil
}

// trickleSize is the most of a background stripe that a host's request can find
// ahead of it, on a drive or on a bus that the drives share.
const trickleSize = 256 << 10

func (s *Store) trickle(slot shelf.Slot, offset int64, shard []byte) bool {
	for part := range slices.Chunk(shard, trickleSize) {
		batch := s.shelf.NewBatch().As(shelf.Background)
		batch.Write(slot, offset, part)
		failed := batch.Run()
		if batch.Release(); failed != 0 {
			return false
		}
		offset += int64(len(part))
	}
	return true
}

// offset returns where one shard of a stripe starts on its drive.
func (s *Store) offset(segment *Segment, stripe Stripe, shard int) int64 {
	return s.shelf.Offset(segment.Units[shard]) + int64(stripe.Row)*base.BlockSize
}
