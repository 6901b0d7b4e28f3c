package heap

import (
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/table"
)

// The heap's journal records.
const (
	recordBlocks    = 1 // new blocks, by value
	recordPlacement = 2 // a container that is durable in a stripe
)

var errReplayed = errors.New("replayed blocks have not been stored yet")

// Log appends the records that make every block appended so far durable.
//
// A few blocks are copied into the journal, and reach a stripe later with
// others. Many are not worth writing twice: their stripe goes out now, and the
// journal only says where. Either way the ids survive, so a record that refers
// to a block need not care which happened.
func (h *Heap) Log(e *base.Encoder) error {
	h.data.logging.Store(true)
	if err := wait(h.data.log(e)); err != nil {
		return err
	}
	h.takePlacements(e)
	return nil
}

// LogPlacements is Log for a commit that refers to no block. It leaves the new
// ones out, so that what async mode has journaled raw is not journaled again.
func (h *Heap) LogPlacements(e *base.Encoder) {
	h.data.logging.Store(false)
	h.takePlacements(e)
}

func (h *Heap) takePlacements(e *base.Encoder) {
	h.changing.Lock()
	defer h.changing.Unlock()
	e.Bytes(h.placed)
	h.placed = h.placed[:0]
	h.placedSize.Store(0)
}

// Unlogged returns the size of the placements that wait for the next Log.
func (h *Heap) Unlogged() int { return int(h.placedSize.Load()) }

// log copies out the small remainders, and returns the batches to wait for instead.
func (s *stream) log(e *base.Encoder) (direct []*batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.filling; b != nil && b.unlogged >= s.heap.config.DirectSize {
		s.dispatch()
	}
	direct = slices.Clone(s.stuck)
	for _, b := range s.inFlight {
		if b.unlogged >= s.heap.config.DirectSize {
			direct = append(direct, b)
		} else {
			b.log(e)
		}
	}
	if s.filling != nil {
		s.filling.log(e)
	}
	return direct
}

func (b *batch) log(e *base.Encoder) {
	for _, c := range b.containers {
		if c.logged == c.Blocks {
			continue
		}
		e.Uint(1, recordBlocks)
		e.Uint(8, uint64(c.First.withSlot(Slot(c.logged))))
		e.Uint(2, uint64(c.Blocks-c.logged))
		for ; c.logged < c.Blocks; c.logged++ {
			f := &c.frames[c.logged]
			e.Bytes(c.fingerprints[c.logged][:])
			e.Uint(1, uint64(f.codec))
			e.Sized(2, f.of(c.memory))
		}
	}
	b.unlogged = 0
}

// logPlacement requires h.changing.
func (h *Heap) logPlacement(c *Container) {
	row, segment := c.row(), h.stripes.Segment(c.Stripe.Segment).Row()
	h.placed.Uint(1, recordPlacement)
	h.placed.Uint(4, uint64(c.First.Number()))
	h.placed.Bytes(row[:])
	h.placed.Bytes(segment[:])
	h.placedSize.Store(int64(len(h.placed)))
}

// Replay applies what Log wrote. It writes nothing. The table may be newer than
// the records, which is told by generations. Nothing else may use the heap meanwhile.
func (h *Heap) Replay(records []byte) (err error) {
	h.changing.Lock()
	defer h.changing.Unlock()
	d := &base.Decoder{Rest: records}
	for len(d.Rest) > 0 && err == nil {
		switch d.Uint(1) {
		case recordBlocks:
			err = h.replayBlocks(d)
		case recordPlacement:
			err = h.replayPlacement(d)
		default:
			d.Short = true
		}
		if d.Short {
			return fmt.Errorf("%w: a malformed heap record in the journal", base.ErrDamaged)
		}
	}
	return err
}

// isNews reports whether a container is later than what the table has under its number.
func (h *Heap) isNews(id ID) (bool, error) {
	if !h.table.Reaches(int(id.Number())) {
		return false, fmt.Errorf("%w: the journal has block %v, far beyond the table", base.ErrDamaged, id)
	}
	known, err := h.container(id.Number())
	return err == nil && known.Kind != gone && id.generation().after(known.First.generation()), err
}

func (h *Heap) replayBlocks(d *base.Decoder) error {
	id, count := ID(d.Uint(8)), int(d.Uint(2))
	news, err := h.isNews(id)
	b := h.open[id.Number()]
	if news && b == nil {
		b = newBuilder(id.withSlot(0), Data, make([]byte, h.containerLimit()))
		h.open[id.Number()] = b
	}
	for i := range count {
		var block Block
		copy(block.Fingerprint[:], d.Bytes(fingerprintSize))
		block.Codec, block.Frame = codec.Codec(d.Uint(1)), d.Sized(2)
		if !news || d.Short {
			continue
		}
		if b.Blocks == SlotCount || b.sizeWith(len(block.Frame)) > len(b.memory) || b.append(&block) != id+ID(i) {
			return fmt.Errorf("%w: the journal has block %v out of order", base.ErrDamaged, id+ID(i))
		}
	}
	return err
}

func (h *Heap) replayPlacement(d *base.Decoder) error {
	var row, segment table.Row
	n := Number(d.Uint(4))
	copy(row[:], d.Bytes(table.RowSize))
	copy(segment[:], d.Bytes(table.RowSize))
	c := decodeContainer(n, &row)
	if tail := &h.config.Tails[0]; tail.Segment == c.Stripe.Segment && tail.Row > 0 {
		tail.Row = max(tail.Row, c.Stripe.Row+uint32(c.Stripe.Height))
	}
	if news, err := h.isNews(c.First); !news || d.Short {
		return err
	}
	if err := h.stripes.Adopt(c.Stripe.Segment, segment); err != nil {
		return err
	}
	h.forgetOpen(n)
	return h.setRow(&c)
}

// EndReplay hands the containers that never reached a stripe to Resume.
func (h *Heap) EndReplay() {
	for i, s := range h.streams() {
		s.writer.Reopen(h.config.Tails[i])
	}
	leftovers := &batch{done: make(chan struct{}), err: errReplayed}
	close(leftovers.done)
	for _, b := range h.open {
		b.seal()
		leftovers.containers = append(leftovers.containers, b)
	}
	h.data.stuck = append(h.data.stuck, leftovers)
}
