package shelf

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/sched"
)

var errUnavailable = errors.New("the drive is missing or has failed")

// Batch is a set of requests, to any drives, that are issued and awaited
// together. It always returns: a request to an unusable drive fails at once,
// and one that hangs is given up by the watchdog. One goroutine owns it.
type Batch struct {
	shelf     *Shelf
	transfers []*transfer
	count     int // of transfers in use
	urgency   Urgency
	pending   atomic.Int32
	finished  chan struct{}
}

type transfer struct {
	sched.Request
	batch  *Batch
	slot   Slot
	target *buffer.Buffer // of a read,
	at     int            // and where in it
	err    error
	// A hedged read is given up if its drive is slow. A probe measures such a drive.
	hedged, probe bool

	member    *member
	link      *link
	started   time.Duration
	startTick int64

	// The member's flights guard these.
	prev, next *transfer
	awaited    bool // by its batch
	abandoned  bool // by the watchdog too
}

// Urgency is whether a host is waiting for a request: the scheduler's sync and async.
type Urgency bool

// The urgencies.
const (
	Awaited    Urgency = false
	Background Urgency = true
)

// timed reports whether the request's latency counts towards its drive's lag.
func (t *transfer) timed() bool { return t.probe || t.hedged && !t.Async }

// givenUp reports whether the drive may still be using the request.
func (t *transfer) givenUp() bool {
	return errors.Is(t.err, errHung) || errors.Is(t.err, errSlow) && t.link != nil
}

// NewBatch returns an empty batch, to be released after use.
func (s *Shelf) NewBatch() *Batch {
	if b, ok := s.batches.Get().(*Batch); ok {
		return b
	}
	return &Batch{shelf: s, finished: make(chan struct{}, 1)}
}

// As sets the urgency of the requests added from now on, which is Awaited otherwise.
func (b *Batch) As(urgency Urgency) *Batch {
	b.urgency = urgency
	return b
}

// Release recycles the batch.
func (b *Batch) Release() {
	for i, t := range b.transfers[:b.count] {
		if t.givenUp() {
			b.transfers[i] = b.newTransfer()
		} else {
			t.Data, t.target = nil, nil
		}
	}
	b.count, b.urgency = 0, Awaited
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
	t.Async, t.hedged, t.probe = b.urgency == Background, false, false
	return t
}

// Read fills into.Bytes[from:to]. Run may relocate the buffer, so slices of it
// must be taken afterwards, and only what this batch read is kept.
func (b *Batch) Read(slot Slot, offset int64, into *buffer.Buffer, from, to int) {
	t := b.add(drive.Read, slot, offset, into.Bytes[from:to])
	t.target, t.at = into, from
}

// ReadUnlessSlow is Read, but fails as soon as the drive is known to be slow.
func (b *Batch) ReadUnlessSlow(slot Slot, offset int64, into *buffer.Buffer, from, to int) {
	b.Read(slot, offset, into, from, to)
	b.transfers[b.count-1].hedged = true
}

// WasSlow reports whether that is why the ith request failed.
func (b *Batch) WasSlow(i int) bool { return errors.Is(b.transfers[i].err, errSlow) }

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
	now := b.shelf.now()
	for _, t := range transfers {
		b.start(t, now)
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
	var relocated *buffer.Buffer
	for _, t := range transfers {
		if t.err != nil {
			failed |= t.slot.Only()
		}
		if t.err != nil && t.givenUp() && t.target != nil && t.target != relocated {
			relocated = t.target
			b.relocate(relocated)
		}
	}
	return failed
}

// relocate leaves a buffer's memory to the drive that may yet write into it, and keeps what the other reads brought.
func (b *Batch) relocate(target *buffer.Buffer) {
	target.Renew()
	for _, t := range b.transfers[:b.count] {
		if t.target == target && t.err == nil {
			copy(target.Bytes[t.at:], t.Data)
		}
	}
}

func (b *Batch) start(t *transfer, now time.Duration) {
	s := b.shelf
	usable := s.Writable()
	if t.Verb.Reads() {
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
	if t.hedged {
		if s.noteReading(); s.Slow().Has(t.slot) {
			t.link, t.err = nil, errSlow
			return
		}
	}
	if t.Verb.Reads() {
		t.member.reads.Add(1)
		t.member.bytesRead.Add(int64(len(t.Data)))
	} else {
		s.written.Add(int64(len(t.Data)))
	}
	b.pending.Add(1)
	t.started, t.startTick = now, s.ticks.Load()
	t.member.flights.track(t)
	t.link.scheduler.Start(&t.Request, now)
}

func (t *transfer) complete(err error) {
	s := t.batch.shelf
	now := s.now()
	t.link.scheduler.Done(&t.Request, now)
	if t.member.flights.untrack(t, now) {
		s.judge(t, err)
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
	case drive.OutOfRoom(err) && t.link.drive.Sparse():
		s.stopForRoom(t.member, err)
	case !t.Verb.Reads():
		if err != nil {
			s.fail(t.member, t.link, fmt.Errorf("write: %w", err), false)
		}
	case err == nil:
		t.link.readErrors.forget()
	case t.link.readErrors.note(t.Offset):
		s.fail(t.member, t.link, fmt.Errorf("read: %w", err), true)
	}
}
