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

// A Claim is the blocks that one commit must make durable. The zero Claim has none.
//
// A few blocks are copied into the journal, and reach a stripe later with
// others. Many are not worth writing twice: their stripe goes out now, and the
// journal only says where. Either way the ids survive, so a record that refers
// to a block need not care which happened.
type Claim struct {
	runs    []run
	stripes []*batch
}

// A run is the blocks of a container in the slots [from, to).
type run struct {
	*builder
	from, to int
}

// Claim takes every block that has been appended since the last one. Claims must reach the journal in their order.
func (h *Heap) Claim() Claim {
	h.data.logging.Store(true)
	return h.data.claim()
}

// ClaimNothing is for a commit that refers to no block. It leaves the new
// ones out, so that what async mode has journaled raw is not journaled again.
func (h *Heap) ClaimNothing() Claim {
	h.data.logging.Store(false)
	return Claim{}
}

// LogBlocks appends the records of a claim's blocks, or waits for their stripes.
// The next LogPlacements after that must go in the same commit, or an earlier one.
func (h *Heap) LogBlocks(e *base.Encoder, c Claim) error {
	h.mu.RLock()
	for _, r := range c.runs {
		if h.open[r.First.Number()] == r.builder { // or it has been placed meanwhile, and its memory may be another's
			r.log(e)
		}
	}
	h.mu.RUnlock()
	return wait(c.stripes)
}

// LogPlacements appends the records of the containers that have reached a stripe since its last call.
func (h *Heap) LogPlacements(e *base.Encoder) {
	h.changing.Lock()
	defer h.changing.Unlock()
	e.Bytes(h.placed)
	h.placed = h.placed[:0]
	h.placedSize.Store(0)
}

// Unlogged returns the size of the placements that wait to be logged.
func (h *Heap) Unlogged() int { return int(h.placedSize.Load()) }

func (s *stream) claim() (c Claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.filling; b != nil && b.unlogged >= s.heap.config.DirectSize {
		s.dispatch()
	}
	c.stripes = slices.Clone(s.stuck)
	for _, b := range s.inFlight {
		if b.unlogged >= s.heap.config.DirectSize {
			c.stripes = append(c.stripes, b)
		} else {
			c.addRemainder(b)
		}
	}
	if s.filling != nil {
		c.addRemainder(s.filling)
	}
	return c
}

func (c *Claim) addRemainder(b *batch) {
	for _, container := range b.containers {
		if container.logged < container.Blocks {
			c.runs = append(c.runs, run{container, container.logged, container.Blocks})
			container.logged = container.Blocks
		}
	}
	b.unlogged = 0
}

func (r run) log(e *base.Encoder) {
	e.Uint(1, recordBlocks)
	e.Uint(8, uint64(r.First.withSlot(Slot(r.from))))
	e.Uint(2, uint64(r.to-r.from))
	for slot := r.from; slot < r.to; slot++ {
		f := &r.frames[slot]
		e.Bytes(r.fingerprints[slot][:])
		e.Uint(1, uint64(f.codec))
		e.Sized(2, f.of(r.memory))
	}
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

// Replay applies what was logged. It writes nothing. The table may be newer than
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
