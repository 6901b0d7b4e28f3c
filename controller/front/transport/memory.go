package transport

import (
	"context"
	"math/bits"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// An Allowance divides memory between a server's sessions.
//
// A command's data lives in one buffer from the shared pool. A session may hold only its share
// of the pool, so one that stops reading, or announces writes and never sends them, leaves the
// rest to others until it times out. All the sessions of one initiator may hold two shares.
//
// A command that finds no room must not make the receiver wait for the pool: the buffers it needs
// may be held by writes whose data is behind it in the same stream. It queues for the lender
// instead, and the data that came with it unasked goes to a reserve, which takes two windows of
// that. Only when that too is spent is a command refused. Doing so as soon as the pool is busy
// would be simpler, but initiators then back off for far longer than the wait would have been.
//
// A command that a limit holds back keeps its data in the reserve too, for many seconds. Those get
// only a part of it, and nobody waits for them to leave, or one volume's limit would hold up the rest.
type Allowance struct {
	Pool, Reserve *buffer.Pool
	// Unasked is the most write data that may come with a command.
	Unasked int
	// Whole is set if a command that brings data brings all of it. Whatever holds the reserve then
	// ends without the receiver's help, and so the receiver may wait for it.
	Whole bool

	share   int64
	paced   atomic.Int64 // bytes of the reserve
	workers atomic.Int64
	relief  relief
}

// NewAllowance lets a window of unasked data be as large as one part of a session's share, up to
// a limit for each command.
func NewAllowance(pool *buffer.Pool, parts, limit int) *Allowance {
	share := max(pool.Limit(), MinBufferLimit) / Shares
	unasked := min(limit, 1<<(bits.Len64(uint64(share/int64(parts)/Window))-1))
	return &Allowance{Pool: pool, Reserve: buffer.NewPool(2 * Window * int64(unasked)), Unasked: unasked, share: share}
}

func (a *Allowance) maxWorkers() int64 { return Shares * a.share / workerCost }

// hire reports whether a session that has so many workers may start another.
func (a *Allowance) hire(has int) bool {
	if has >= ownWorkers && a.workers.Load() >= a.maxWorkers() {
		return false
	}
	a.workers.Add(1)
	return true
}

// crowded workers do not stay to wait for more work, so idle sessions keep at most half.
func (a *Allowance) crowded() bool { return a.workers.Load() > a.maxWorkers()/2 }

// A Quota is what one initiator's sessions borrow against.
type Quota = semaphore.Weighted

// NewQuota returns one for another initiator.
func (a *Allowance) NewQuota() *Quota { return semaphore.NewWeighted(initiatorShares * a.share) }

// footprint is what a buffer takes from the pool, whose sizes are powers of two.
func footprint(size int) int64 { return 1 << bits.Len(uint(max(size, block.PhysicalSize)-1)) }

func (s *Session[C]) tryBorrow(size int) *buffer.Buffer {
	if !s.Quota.TryAcquire(footprint(size)) {
		return nil
	}
	b := s.config.Allowance.Pool.TryGet(size)
	if b == nil {
		s.Quota.Release(footprint(size))
	}
	return b
}

// borrow returns nil if the session stops first.
func (s *Session[C]) borrow(size int) *buffer.Buffer {
	if s.Quota.Acquire(s.life, footprint(size)) != nil {
		return nil
	}
	b := s.config.Allowance.Pool.Await(s.life, size)
	if b == nil {
		s.Quota.Release(footprint(size))
	}
	return b
}

func (s *Session[C]) withinShare(size int) bool {
	return s.held+footprint(size) <= s.config.Allowance.share
}

// provide finds a new task its buffer, or else room for its early data. The lock is held.
func (s *Session[C]) provide(c C, early int) {
	t, size, allowance := c.task(), c.BufferSize(), s.config.Allowance
	if size == 0 {
		return
	}
	if len(s.starved) == 0 && t.NotBefore.IsZero() && s.withinShare(size) {
		if b := s.tryBorrow(size); b != nil {
			s.assign(t, b)
			return
		}
	}
	if early == 0 {
		return
	}
	if !t.NotBefore.IsZero() {
		allowance.park(t, early)
	} else if t.buffer = allowance.Reserve.TryGet(early); t.buffer == nil && allowance.Whole {
		t.buffer = s.awaitReserve(early)
	}
	if t.buffer == nil {
		c.Refuse()
	}
}

// park finds room for the early data of a task that is paced, if there is any now.
func (a *Allowance) park(t *Task, size int) {
	cost := footprint(size)
	if a.paced.Add(cost) <= a.Reserve.Limit()/4*pacedQuarters {
		t.buffer = a.Reserve.TryGet(size)
	}
	if t.buffer == nil {
		a.paced.Add(-cost)
		return
	}
	t.parked = cost
}

// awaitReserve lets go of the lock meanwhile, and stops the watchdog's clock.
func (s *Session[C]) awaitReserve(size int) *buffer.Buffer {
	ctx, cancel := context.WithTimeout(s.life, reservePatience)
	defer cancel()
	s.deaf = true
	s.proceed()
	s.Unlock()
	b := s.config.Allowance.Reserve.Await(ctx, size)
	s.Lock()
	s.deaf = false
	return b
}

// assign gives a task its whole buffer, with what it had in the reserve. The lock is held.
func (s *Session[C]) assign(t *Task, b *buffer.Buffer) {
	copy(b.Bytes, t.Bytes())
	s.release(t)
	t.buffer, t.charge = b, footprint(len(b.Bytes))
	s.held += t.charge
}

// release returns a task's buffer, if it has one. The lock is held.
func (s *Session[C]) release(t *Task) {
	if t.buffer == nil {
		return
	}
	t.buffer.Release()
	if t.charge > 0 {
		s.Quota.Release(t.charge)
	}
	if t.parked > 0 {
		s.config.Allowance.paced.Add(-t.parked)
	}
	s.held -= t.charge
	t.buffer, t.charge, t.parked = nil, 0, 0
	if len(s.starved) > 0 {
		s.lendable.Signal()
	}
}

// lend serves the starved tasks in order.
func (s *Session[C]) lend() {
	s.Lock()
	defer s.Unlock()
	for !s.stopped {
		if len(s.starved) == 0 || !s.withinShare(s.starved[0].BufferSize()) {
			s.lendable.Wait()
			continue
		}
		size := s.starved[0].BufferSize()
		s.Unlock()
		b := s.borrow(size)
		s.Lock()
		if b == nil {
			return
		}
		if len(s.starved) == 0 || s.starved[0].BufferSize() != size || !s.withinShare(size) {
			b.Release() // the task was aborted meanwhile
			s.Quota.Release(footprint(size))
			continue
		}
		c := s.starved[0]
		s.starved = slices.Delete(s.starved, 0, 1)
		s.assign(c.task(), b)
		s.advance(c)
	}
}
