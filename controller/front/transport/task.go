package transport

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// A Command is a pointer to a front end's struct, which embeds a Task.
type Command interface {
	comparable
	task() *Task

	// BufferSize is what Execute needs, and Wanted how much of that is write data. The initiator may send more unasked.
	BufferSize() int
	Wanted() int
	// Failed commands are answered without being executed. Refuse fails one for want of memory.
	Failed() bool
	Refuse()
	Kind() Kind
	// Execute blocks for as long as the volume does, but may leave a Ticket. Settle then waits for that.
	Execute(buffer []byte)
	Ticket() *block.Ticket
	Settle()
	// Abort may be called during Execute.
	Abort()
	Aborted() bool
}

// A Task is a command's way through a session. Its state names its owner, the only goroutine that
// may touch its buffer, and changes only under the session's lock.
//
//	receiving -> executing -> finished
//	   ^   |
//	   |   v
//	paced, starved
type Task struct {
	// NotBefore, unless it is zero, is when the volume's limits let the command start, or be refused.
	NotBefore time.Time
	// Write data arrives in order: what comes unasked, and then what is solicited.
	Received, Requested int

	state  taskState
	index  int         // in Session.tasks
	timer  *time.Timer // while it is paced
	buffer *buffer.Buffer
	charge int64 // what buffer counts against the session's share; zero for one from the reserve
	parked int64 // what it counts against the reserve's part for paced tasks
}

type taskState uint8

const (
	receiving taskState = iota // the receiver
	paced                      // its timer
	starved                    // the lender
	executing                  // a worker, or the receiver; then the settler
	finished                   // the sender
)

func (t *Task) task() *Task { return t }

// Bytes is the task's buffer, if it has one.
func (t *Task) Bytes() []byte {
	if t.buffer == nil {
		return nil
	}
	return t.buffer.Bytes
}

// OwedData reports whether the initiator has yet to send what it announced, or was asked for.
func (t *Task) OwedData() bool { return t.Received < t.Requested }

func hasRoom[C Command](c C) bool { return len(c.task().Bytes()) >= c.BufferSize() }

// Admit starts a command that has been enlisted and checked, with which so much write data comes
// unasked. The receiver goes on with Place and Took, even if that is none.
func (s *Session[C]) Admit(c C, unasked int) {
	s.Lock()
	defer s.Unlock()
	c.task().Requested = unasked
	if s.provide(c, min(unasked, c.Wanted())); hasRoom(c) && unasked < c.Wanted() {
		s.protocol.Solicit(c) // before the first burst is read, to save a long link part of a round trip
	}
}

// Place is where the next length bytes of write data go. It is shorter if the command has no use for them all.
func (s *Session[C]) Place(c C, length int) []byte {
	t := c.task()
	if useful := min(length, c.Wanted()-t.Received); useful > 0 {
		return t.Bytes()[t.Received:][:useful]
	}
	return nil
}

// Took says that they have come.
func (s *Session[C]) Took(c C, length int) {
	s.Lock()
	defer s.Unlock()
	if length > 0 {
		c.task().Received += length
		s.dataPDUs++
	}
	if !s.prepare(c) {
		return
	}
	if s.keeps(c) {
		s.own = c
	} else {
		s.dispatch(c)
	}
}

func (s *Session[C]) execute() {
	defer s.config.Allowance.workers.Add(-1)
	for c := range s.work {
		if !c.Aborted() {
			c.Execute(c.task().Bytes())
		}
		s.Lock()
		s.executing--
		if s.executed(c); s.executing == 0 || len(s.unsettled) > s.settling {
			s.proceed()
		} else {
			s.sendable.Signal() // which lets other workers finish first
		}
		leaving := s.workers > max(ownWorkers, s.executing) && s.config.Allowance.crowded()
		if leaving {
			s.workers--
		}
		if s.Unlock(); leaving {
			return
		}
	}
}

// The rest of this file runs with the lock held.

// Spare returns a command that has ended, to be overwritten, or else nil.
func (s *Session[C]) Spare() (c C) {
	if last := len(s.spare) - 1; last >= 0 {
		c, s.spare = s.spare[last], s.spare[:last]
	}
	return c
}

// Enlist counts a new command as in flight. The front end allows at most MaxTasks.
func (s *Session[C]) Enlist(c C) {
	c.task().index = len(s.tasks)
	s.tasks = append(s.tasks, c)
}

// InFlight counts the commands that have been enlisted and not retired.
func (s *Session[C]) InFlight() int { return len(s.tasks) }

// Find looks through them.
func (s *Session[C]) Find(matches func(C) bool) (c C, found bool) {
	if i := slices.IndexFunc(s.tasks, matches); i >= 0 {
		return s.tasks[i], true
	}
	return c, false
}

// advance moves a task on, once it has been given data or a buffer.
func (s *Session[C]) advance(c C) {
	if s.prepare(c) {
		s.dispatch(c)
	}
}

// prepare reports whether the task is ready to be executed.
func (s *Session[C]) prepare(c C) bool {
	switch t := c.task(); {
	case t.OwedData():
		t.state = receiving
	case !t.NotBefore.IsZero():
		s.pace(c)
	case c.Failed():
		s.queueAnswer(c)
		s.sendable.Signal()
	case !hasRoom(c):
		t.state = starved
		s.starved = append(s.starved, c)
		s.lendable.Signal()
	case t.Received < c.Wanted():
		t.state = receiving
		s.protocol.Solicit(c)
	default:
		t.state = executing
		return true
	}
	return false
}

// pace sets a task aside until its volume's limits let it start. Meanwhile it has nothing of the
// shared pool, and holds up no other command.
func (s *Session[C]) pace(c C) {
	t := c.task()
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(t.NotBefore), func() {
		s.Lock()
		defer s.Unlock()
		if t.timer == timer { // or else it was aborted, and c may be another command by now
			t.timer, t.NotBefore = nil, time.Time{}
			s.advance(c)
		}
	})
	t.state, t.timer = paced, timer
}

func (s *Session[C]) dispatch(c C) {
	if s.executing++; s.executing > s.workers && s.config.Allowance.hire(s.workers) {
		s.workers++
		s.helpers.Go(s.execute)
	}
	s.work <- c // it has room for every task
}

func (s *Session[C]) queueAnswer(c C) {
	if c.Failed() || c.Wanted() > 0 { // it has no data to send
		s.release(c.task())
	}
	c.task().state = finished
	s.finished = append(s.finished, c)
}

// Retire takes a command out of the window. That comes just before its status is worded, so
// that the status itself tells the initiator of the room.
func (s *Session[C]) Retire(c C) {
	index, last := c.task().index, len(s.tasks)-1
	s.tasks[index], s.tasks[last].task().index = s.tasks[last], index
	s.tasks = s.tasks[:last]
	if s.protocol.Retired(c); c.Aborted() {
		s.aborting--
		s.postIfAborted()
	}
	if last == 0 {
		s.settled.Signal()
	}
}

func (s *Session[C]) recycle(c C) {
	s.release(c.task())
	s.spare = append(s.spare, c)
}
