package shelf

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

var errUnavailable = errors.New("the drive is missing or has failed")

// Batch is a set of requests, to any drives, that are issued and awaited
// together. It always returns: a request to an unusable drive fails at once,
// and one that hangs is given up by the watchdog. One goroutine owns it.
type Batch struct {
	shelf     *Shelf
	transfers []*transfer
	count     int // of transfers in use
	pending   atomic.Int32
	finished  chan struct{}
}

type transfer struct {
	drive.Request
	batch  *Batch
	slot   Slot
	target *buffer.Buffer // of a read
	err    error

	member     *member
	link       *link
	startTick  int64
	prev, next *transfer
	abandoned  bool
}

// NewBatch returns an empty batch, to be released after use.
func (s *Shelf) NewBatch() *Batch {
	if b, ok := s.batches.Get().(*Batch); ok {
		return b
	}
	return &Batch{shelf: s, finished: make(chan struct{}, 1)}
}

// Release recycles the batch.
func (b *Batch) Release() {
	for i, t := range b.transfers[:b.count] {
		if t.abandoned {
			b.transfers[i] = b.newTransfer()
		} else {
			t.Data, t.target = nil, nil
		}
	}
	b.count = 0
	b.shelf.batches.Put(b)
}

func (b *Batch) newTransfer() *transfer {
	t := &transfer{batch: b}
	t.Done = t.complete
	return t
}

func (b *Batch) add(verb drive.Verb, slot Slot, offset int64, data []byte) *transfer {
	if b.count == len(b.transfers) {
		b.transfers = append(b.transfers, b.newTransfer())
	}
	t := b.transfers[b.count]
	b.count++
	t.Verb, t.Offset, t.Data, t.Length, t.slot, t.err = verb, offset, data, 0, slot, nil
	return t
}

// Read fills into.Bytes[from:to]. Run may relocate the buffer, so slices of it
// must be taken afterwards.
func (b *Batch) Read(slot Slot, offset int64, into *buffer.Buffer, from, to int) {
	b.add(drive.Read, slot, offset, into.Bytes[from:to]).target = into
}

// Write adds a write that is durable only after a later Flush.
func (b *Batch) Write(slot Slot, offset int64, data []byte) { b.add(drive.Write, slot, offset, data) }

// WriteDurable adds a write that is durable once Run returns.
func (b *Batch) WriteDurable(slot Slot, offset int64, data []byte) {
	b.add(drive.WriteDurable, slot, offset, data)
}

// Flush adds a flush of the writes of earlier batches.
func (b *Batch) Flush(slot Slot) { b.add(drive.Flush, slot, 0, nil) }

// Len returns the number of requests added so far, which is the index of the next.
func (b *Batch) Len() int { return b.count }

// Failed reports whether the ith request failed.
func (b *Batch) Failed(i int) bool { return b.transfers[i].err != nil }

// Run issues the requests, waits for all, and returns the drives on which any failed.
func (b *Batch) Run() (failed Set) {
	transfers := b.transfers[:b.count]
	b.pending.Store(1)
	for _, t := range transfers {
		b.start(t)
	}
	var kicked Set
	for _, t := range transfers {
		if t.link != nil && !kicked.Has(t.slot) {
			kicked |= t.slot.Only()
			t.link.drive.Kick()
		}
	}
	if b.pending.Add(-1) > 0 {
		<-b.finished
	}
	for _, t := range transfers {
		if t.err != nil {
			failed |= t.slot.Only()
		}
		if t.abandoned && t.target != nil {
			t.target.Relocate()
		}
	}
	return failed
}

func (b *Batch) start(t *transfer) {
	s := b.shelf
	usable := s.Writable()
	if t.Verb == drive.Read {
		usable = s.Readable()
	}
	t.member, t.link = s.members[t.slot%Slots].Load(), nil
	if t.member != nil && usable.Has(t.slot) {
		t.link = t.member.link.Load()
	}
	if t.link == nil {
		t.err = errUnavailable
		return
	}
	if t.Verb != drive.Read {
		s.written.Add(int64(len(t.Data)))
	}
	b.pending.Add(1)
	t.startTick = s.ticks.Load()
	t.member.flights.track(t)
	t.link.drive.Start(&t.Request)
}

func (t *transfer) complete(err error) {
	if t.member.flights.untrack(t) {
		t.batch.shelf.judge(t, err)
		t.finish(err)
	}
}

func (t *transfer) finish(err error) {
	t.err = err
	if b := t.batch; b.pending.Add(-1) == 0 {
		b.finished <- struct{}{}
	}
}

// judge decides what the result of a request says about its drive.
func (s *Shelf) judge(t *transfer, err error) {
	switch {
	case t.Verb == drive.Discard:
	case t.Verb != drive.Read:
		if err != nil {
			s.fail(t.member, t.link, fmt.Errorf("write: %w", err), false)
		}
	case err == nil:
		t.link.readErrors.Store(0)
	case t.link.readErrors.Add(1) >= maxReadErrors:
		s.fail(t.member, t.link, fmt.Errorf("read: %w", err), true)
	}
}
