package transport

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxQuick is the longest read or write that the receiver may execute itself.
	maxQuick = 16 << 10
	// quickTime is more than that takes of a processor, and less than a drive takes.
	quickTime = 80 * time.Microsecond
	// maxSkips commands go to workers after the receiver has had to wait again and again.
	maxSkips = 1024
	// reliefAfter is about how long a receiver may be stuck before another takes over.
	reliefAfter = 2 * time.Millisecond
	// flushEvery finished commands, so that the initiator has work while we do the rest.
	flushEvery = 16
)

// A Kind sorts commands by how likely they are to wait alike.
type Kind uint8

// The kinds.
const (
	Slow Kind = iota
	QuickRead
	QuickWrite
)

// KindOf sorts a command, which is plain if it is a read or a write and no more.
func KindOf(plain, writes bool, size int) Kind {
	switch {
	case !plain || size > maxQuick:
		return Slow
	case writes:
		return QuickWrite
	}
	return QuickRead
}

// Receive calls next, which handles one PDU, until it fails.
//
// Handing a command to a worker wakes a thread, which costs more than a small read from the cache
// does. So the receiver executes such commands itself, and sends their replies when it runs out of
// input. It cannot know beforehand that a command will not wait, and has two ways out if one does:
// more and more commands of that kind go to workers, and if the wait is long a new receiver takes
// over, leaving the old one as a worker. So next is called on several goroutines, one at a time.
func (s *Session[C]) Receive(next func() error) error {
	result := make(chan error, 1)
	s.baton.takeOver = func() {
		s.helpers.Go(func() {
			s.Lock()
			s.habits[QuickRead].skip, s.habits[QuickWrite].skip = MaxTasks, MaxTasks // or each in turn would stick too
			s.Unlock()
			s.receive(next, result)
		})
	}
	s.helpers.Go(func() { s.receive(next, result) })
	return <-result
}

func (s *Session[C]) receive(next func() error, result chan<- error) {
	for none := *new(C); ; {
		err := net.ErrClosed
		if s.life.Err() == nil {
			err = next()
		}
		if err != nil {
			result <- err
			return
		}
		if c := s.own; c != none {
			if s.own = none; !s.executeOwn(c) {
				return
			}
		}
	}
}

// keeps decides whether the receiver executes a command. With cores to spare, it does so only
// when there is nothing else to read. The lock is held.
func (s *Session[C]) keeps(c C) bool {
	kind := c.Kind()
	if h := &s.habits[kind]; h.skip > 0 {
		h.skip--
		return false
	}
	return kind != Slow && (s.fewCores || s.config.In.buffered.Buffered() == 0)
}

// A habit is what the receiver has learnt of one kind of command.
type habit struct{ skip, penalty int }

func (h *habit) learn(waited bool) {
	if waited {
		h.penalty = min(2*h.penalty+1, maxSkips)
		h.skip = max(h.skip, h.penalty-1)
	} else {
		h.penalty /= 2
	}
}

// executeOwn reports whether this goroutine is still the receiver.
func (s *Session[C]) executeOwn(c C) (receiver bool) {
	kind, began := c.Kind(), time.Since(s.began)
	turn := s.config.Allowance.relief.cover(&s.baton)
	c.Execute(c.task().Bytes())
	receiver = s.baton.turn.CompareAndSwap(turn, turn+1)

	s.Lock()
	defer s.Unlock()
	s.habits[kind].learn(time.Since(s.began)-began > quickTime)
	if s.executed(c); !receiver || len(s.finished)+len(s.unsettled)-s.settling >= flushEvery {
		s.proceed()
	}
	return receiver
}

// beforeReading sees to what the receiver has executed, since it may now wait.
func (s *Session[C]) beforeReading() {
	s.Lock()
	defer s.Unlock()
	s.proceed()
}

// A baton is the right to be a session's receiver.
type baton struct {
	turn     atomic.Uint64 // odd while its holder executes a command; whoever makes it even has the baton
	listed   atomic.Bool
	seen     uint64 // by the relief
	takeOver func()
}

// A relief watches the receivers of a server. It has one timer for all, and none while they are idle.
type relief struct {
	mu      sync.Mutex
	watched []*baton
}

func (r *relief) cover(b *baton) (turn uint64) {
	turn = b.turn.Add(1)
	if b.listed.Load() {
		return turn
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !b.listed.Swap(true) {
		if r.watched = append(r.watched, b); len(r.watched) == 1 {
			time.AfterFunc(reliefAfter, r.look)
		}
	}
	return turn
}

func (r *relief) look() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.watched = slices.DeleteFunc(r.watched, (*baton).idle); len(r.watched) > 0 {
		time.AfterFunc(reliefAfter, r.look)
	}
}

// idle relieves a holder that has not moved since the last look.
func (b *baton) idle() bool {
	before := b.seen
	if b.seen = b.turn.Load(); b.seen != before {
		return false
	}
	if b.seen%2 == 1 {
		if b.turn.CompareAndSwap(b.seen, b.seen+1) {
			b.takeOver()
		}
		return false
	}
	b.listed.Store(false)
	if b.turn.Load() == b.seen { // or cover may have seen it listed just now
		return true
	}
	b.listed.Store(true)
	return false
}
