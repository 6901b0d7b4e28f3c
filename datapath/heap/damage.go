package heap

import (
	"errors"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Findings rises whenever damage comes to light that was not known before.
func (h *Heap) Findings() int64 { return h.findings.Load() + h.table.Losses() }

func (h *Heap) noteDamage(id ID, at stripe.Stripe) {
	if h.flag(id, at, true) {
		h.findings.Add(1)
	}
}

// noteFailure makes sure that a block which a read has failed on is known as damaged. Its container may be so already.
func (h *Heap) noteFailure(id ID, err error) error {
	if err == nil || !errors.Is(err, base.ErrDamaged) || errors.Is(err, base.ErrLost) {
		return err
	}
	if known := h.assessed.Load(); known != nil && !known.Has(id) {
		h.findings.Add(1)
	}
	return err
}

// flag sets whether a container is damaged, unless it has moved, and reports whether that was a change.
func (h *Heap) flag(id ID, at stripe.Stripe, damaged bool) bool {
	h.changing.Lock()
	defer h.changing.Unlock()
	c, err := h.container(id.Number())
	if err != nil || !c.Kind.holdsBlocks() || c.Stripe != at || c.Damaged == damaged {
		return false
	}
	c.Damaged = damaged
	return h.setRow(&c) == nil
}

// Confirm takes the error of a read, and says whether that is damage that will last.
func (h *Heap) Confirm(err error, readAgain func() error) (lasting bool, _ error) {
	if errors.Is(err, base.ErrLost) {
		return true, err
	}
	if !errors.Is(err, base.ErrDamaged) || h.config.Verdict == nil {
		return false, err
	}
	return h.config.Verdict(readAgain)
}

// retireRows stands in for a page of the table that is lost.
func retireRows(_ int, content []byte) {
	for at := 0; at < len(content); at += table.RowSize {
		content[at] = byte(gone)
	}
}

// Damage is the blocks that cannot be read.
type Damage struct {
	// slots is by the containers' first ids, since a number is used again once its container has been collected.
	slots map[ID]SlotSet
	// rows are lost whole, generation and all.
	rows map[Number]bool
	// Mendable are the segments where moving a container would save some of its blocks, or bring some back.
	Mendable map[stripe.SegmentID]bool
	// Waiting is set if a drive that returns may bring some back.
	Waiting bool
	// Unsure is set if a page of the table could not be read, while too few drives answered to give it up.
	Unsure bool
}

// Has reports whether a block is among them.
func (d *Damage) Has(id ID) bool {
	slots := d.slots[id.First()]
	return id == Lost || id != 0 && !id.IsProvisional() && (slots.Has(id.Slot()) || d.rows[id.Number()])
}

var everySlot = SlotSet{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}

// Assess reads the containers that are known or likely to be damaged. It calls pace after each row of the table.
func (m *Mover) Assess(pace func() error) (*Damage, error) {
	h, d, miscounted := m.heap, &Damage{slots: map[ID]SlotSet{}, rows: map[Number]bool{}, Mendable: map[stripe.SegmentID]bool{}}, false
	for n := range h.Len() {
		if err := pace(); err != nil {
			return nil, err
		}
		switch c, err := h.container(n); {
		case errors.Is(err, base.ErrDamaged):
			d.rows[n], d.Waiting, d.Unsure = true, true, true
		case err != nil:
			return nil, err
		case c.Kind == gone:
			d.rows[n], miscounted = true, miscounted || c.First.generation() == 0
		case c.Kind != free && (c.Damaged || c.Wounded || !h.stripes.Readable(c.Stripe.Segment)):
			m.assess(&c, d)
		}
	}
	if h.assessed.Store(d); miscounted && !d.Unsure {
		return d, h.countAgain(pace)
	}
	return d, nil
}

func (m *Mover) assess(c *Container, d *Damage) {
	found, err := m.Verify(c)
	if err != nil {
		found.Lost = everySlot
	}
	if found.Lost != (SlotSet{}) {
		d.slots[c.First], d.Waiting = found.Lost, true
	}
	if err == nil && !found.Flawed {
		m.heap.flag(c.First, c.Stripe, false)
	}
	if inWreck := m.heap.stripes.IsWreck(c.Stripe.Segment); found.Flawed || found.Returned || inWreck == (err == nil) {
		d.Mendable[c.Stripe.Segment] = true
	}
}

// recount is the totals of the containers before next.
type recount struct {
	Totals
	next Number
}

func (r *recount) add(c *Container, sign int64) {
	r.Bytes, r.Blocks = r.Bytes+sign*int64(c.Size()), r.Blocks+sign*int64(c.Blocks)
}

// countAgain corrects the totals, which go on counting the containers of a lost page of the table.
func (h *Heap) countAgain(pace func() error) (err error) {
	for done := false; !done && err == nil; {
		if done, err = h.countNext(); err == nil {
			err = pace()
		}
	}
	h.changing.Lock()
	defer h.changing.Unlock()
	h.recount = recount{}
	return err
}

func (h *Heap) countNext() (done bool, err error) {
	h.changing.Lock()
	defer h.changing.Unlock()
	if h.recount.next == h.Len() {
		h.bytes.Store(h.recount.Bytes)
		h.blocks.Store(h.recount.Blocks)
		return true, nil
	}
	c, err := h.container(h.recount.next)
	h.recount.add(&c, 1)
	h.recount.next++
	return false, err
}
