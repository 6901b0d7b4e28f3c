package iscsi

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/scsi"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// A task is a SCSI command in flight. Its state names its owner, the only goroutine that may
// touch its buffer, and changes only under the session's lock.
//
//	receiving -> executing -> finished
//	   ^   |
//	   |   v
//	paced, starved
type task struct {
	scsi.Command
	state     taskState
	index     int // in session.tasks
	tag       uint32
	lun       [8]byte
	immediate bool
	timer     *time.Timer // while it is paced

	buffer *buffer.Buffer
	charge int64 // what buffer counts against the session's share; zero for one from the reserve

	// Write data arrives in order: unsolicited up to one offset, then in bursts that R2Ts ask for.
	received    int
	unsolicited int
	requested   int
	transferTag uint32
	burstSN     uint32 // the DataSN that is due next

	sent     int    // bytes of Data-In
	numbered uint32 // R2Ts or Data-Ins sent
}

type taskState uint8

const (
	receiving taskState = iota // the receiver
	paced                      // its timer
	starved                    // the lender
	executing                  // a worker
	finished                   // the sender
)

// wanted is how much write data the command will use. The initiator may send more unasked.
func (t *task) wanted() int {
	if t.Direction != scsi.DataOut {
		return 0
	}
	return t.Transfer()
}

func (t *task) bytes() []byte {
	if t.buffer == nil {
		return nil
	}
	return t.buffer.Bytes
}

func (t *task) owedData() bool { return t.received < t.requested }
func (t *task) hasRoom() bool  { return len(t.bytes()) >= t.BufferSize() }

func (s *session) onCommand(h *header) error {
	request := requestOf(h)
	unsolicited, err := s.unsolicitedLength(h, request)
	if err != nil {
		return err
	}
	t, overrun := s.newTask(h)
	if overrun {
		s.reject(rejectTooManyImmediate)
	}
	if t == nil {
		return nil
	}
	s.nexus.Begin(&t.Command, request)

	s.mu.Lock()
	t.unsolicited, t.requested = unsolicited, unsolicited
	s.provide(t)
	if t.hasRoom() && t.requested < t.wanted() {
		s.solicit(t) // before the first burst is read, to save a long link part of a round trip
	}
	s.mu.Unlock()
	return s.take(t, h.dataLength())
}

func requestOf(h *header) scsi.Request {
	r := scsi.Request{LUN: h.lun(), CDB: [16]byte(h[32:])}
	switch {
	case h.has(flagWrite):
		r.Direction, r.Expected = scsi.DataOut, h.get(expectedLength)
	case h.has(flagRead):
		r.Direction, r.Expected = scsi.DataIn, h.get(expectedLength)
	}
	return r
}

// newTask returns nil for a command outside the window, or an immediate one too many.
func (s *session) newTask(h *header) (t *task, overrun bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.sequence.accept(h):
		return nil, false
	case !h.immediate():
		s.sequence.inFlight++
	case len(s.tasks)-int(s.sequence.inFlight) >= maxImmediate:
		return nil, true
	}
	if last := len(s.spare) - 1; last >= 0 {
		t, s.spare = s.spare[last], s.spare[:last]
	} else {
		t = new(task)
	}
	*t = task{index: len(s.tasks), tag: h.get(taskTag), lun: *h.lunField(), immediate: h.immediate()}
	s.tasks = append(s.tasks, t)
	return t, false
}

func (s *session) execute() {
	for t := range s.work {
		if !t.Aborted() {
			t.Execute(t.bytes())
		}
		s.mu.Lock()
		s.executing--
		s.finish(t)
		s.mu.Unlock()
	}
}

// The rest of this file runs with the lock held.

// advance moves a task on, once it has been given data or a buffer.
func (s *session) advance(t *task) {
	switch {
	case t.owedData():
		t.state = receiving
	case t.Failed():
		s.finish(t)
	case !t.Start.IsZero():
		s.pace(t)
	case !t.hasRoom():
		t.state = starved
		s.starved = append(s.starved, t)
		s.lendable.Signal()
	case t.received < t.wanted():
		t.state = receiving
		s.solicit(t)
	default:
		s.dispatch(t)
	}
}

func (s *session) dispatch(t *task) {
	t.state = executing
	if s.executing++; s.executing > s.workers {
		s.workers++
		s.helpers.Go(s.execute)
	}
	s.work <- t // it has room for every task
}

func (s *session) finish(t *task) {
	if t.Direction != scsi.DataIn {
		s.release(t)
	}
	t.state = finished
	s.finished = append(s.finished, t)
	s.sendable.Signal()
}

// retire takes a task out of the window. That comes just before its status is numbered, so
// that the status itself tells the initiator of the room.
func (s *session) retire(t *task) {
	last := len(s.tasks) - 1
	s.tasks[t.index], s.tasks[last].index = s.tasks[last], t.index
	s.tasks = s.tasks[:last]
	if !t.immediate {
		s.sequence.inFlight--
	}
	if t.Aborted() {
		s.aborting--
		s.postIfAborted()
	}
	if last == 0 {
		s.settled.Signal()
	}
}

func (s *session) recycle(t *task) {
	s.release(t)
	s.spare = append(s.spare, t)
}

func (s *session) find(matches func(*task) bool) *task {
	if i := slices.IndexFunc(s.tasks, matches); i >= 0 {
		return s.tasks[i]
	}
	return nil
}
