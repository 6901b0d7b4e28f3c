package iscsi

import (
	"math/bits"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// An allowance divides memory between sessions.
//
// A command's data lives in one buffer from the shared pool. A session may hold only its share
// of the pool, so one that stops reading, or announces writes and never sends them, leaves the
// rest to others until it times out. All the sessions of one initiator may hold two shares.
//
// A command that finds no room must not make the receiver wait: the buffers it needs may be
// held by writes whose data is behind it in the same stream. It queues for the lender instead,
// and the data that came with it unasked goes to a reserve. The first burst is negotiated so
// that a full window of them is one share, and the reserve is two. Only when that too is spent
// is a command answered TASK SET FULL. Doing so as soon as the pool is busy would be simpler,
// but initiators then back off for far longer than the wait would have been.
type allowance struct {
	share      int64
	firstBurst int
	reserve    *buffer.Pool
}

func newAllowance(bufferLimit int64) allowance {
	share := max(bufferLimit, minBufferLimit) / sessionShares
	firstBurst := min(maxFirstBurst, 1<<(bits.Len64(uint64(share/commandWindow))-1))
	return allowance{share, firstBurst, buffer.NewPool(2 * commandWindow * int64(firstBurst))}
}

// footprint is what a buffer takes from the pool, whose sizes are powers of two.
func footprint(size int) int64 { return 1 << bits.Len(uint(max(size, block.PhysicalSize)-1)) }

// newQuota returns what one initiator's sessions borrow against.
func (a allowance) newQuota() *semaphore.Weighted {
	return semaphore.NewWeighted(initiatorShares * a.share)
}

func (s *session) tryBorrow(size int) *buffer.Buffer {
	if !s.quota.TryAcquire(footprint(size)) {
		return nil
	}
	b := s.server.config.Buffers.TryGet(size)
	if b == nil {
		s.quota.Release(footprint(size))
	}
	return b
}

// borrow returns nil if the session stops first.
func (s *session) borrow(size int) *buffer.Buffer {
	if s.quota.Acquire(s.life, footprint(size)) != nil {
		return nil
	}
	return s.server.config.Buffers.Get(size)
}

func (s *session) withinShare(size int) bool {
	return s.held+footprint(size) <= s.server.allowance.share
}

// provide finds a new task as much memory as can be had without waiting. The lock is held.
func (s *session) provide(t *task) {
	size := t.BufferSize()
	if size == 0 {
		return
	}
	if len(s.starved) == 0 && t.Start.IsZero() && s.withinShare(size) {
		if b := s.tryBorrow(size); b != nil {
			s.assign(t, b)
			return
		}
	}
	if early := min(t.unsolicited, t.wanted()); early > 0 {
		if t.buffer = s.server.allowance.reserve.TryGet(early); t.buffer == nil {
			t.Refuse()
		}
	}
}

// assign gives a task its whole buffer, with what it had in the reserve. The lock is held.
func (s *session) assign(t *task, b *buffer.Buffer) {
	copy(b.Bytes, t.bytes())
	s.release(t)
	t.buffer, t.charge = b, footprint(len(b.Bytes))
	s.held += t.charge
}

// release returns a task's buffer, if it has one. The lock is held.
func (s *session) release(t *task) {
	if t.buffer == nil {
		return
	}
	t.buffer.Release()
	if t.charge > 0 {
		s.quota.Release(t.charge)
	}
	s.held -= t.charge
	t.buffer, t.charge = nil, 0
	if len(s.starved) > 0 {
		s.lendable.Signal()
	}
}

// lend serves the starved tasks in order.
func (s *session) lend() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.stopped {
		if len(s.starved) == 0 || !s.withinShare(s.starved[0].BufferSize()) {
			s.lendable.Wait()
			continue
		}
		size := s.starved[0].BufferSize()
		s.mu.Unlock()
		b := s.borrow(size)
		s.mu.Lock()
		if b == nil {
			return
		}
		if len(s.starved) == 0 || s.starved[0].BufferSize() != size || !s.withinShare(size) {
			b.Release() // the task was aborted meanwhile
			s.quota.Release(footprint(size))
			continue
		}
		t := s.starved[0]
		s.starved = slices.Delete(s.starved, 0, 1)
		s.assign(t, b)
		s.advance(t)
	}
}
