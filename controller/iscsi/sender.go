package iscsi

import (
	"errors"
	"net"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/scsi"
)

// A message is a PDU other than a command's data or status. It goes out ahead of those.
type message struct {
	header header
	data   []byte
}

func (m *message) size() int { return headerSize + len(m.data) }

// carriesStatus is false for what the target asks, rather than answers.
func (m *message) carriesStatus() bool {
	op := m.header.opcode()
	return op != opR2T && (op != opNOPIn || m.header.get(taskTag) != noTag)
}

func (s *session) reply(m message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.post(m)
}

// post queues a message. The lock is held.
func (s *session) post(m message) {
	s.urgent = append(s.urgent, m)
	s.backlog += m.size()
	s.sendable.Signal()
}

// send writes batches until the session stops. After an error it carries on into the closed
// socket, so that tasks have only one way to end.
func (s *session) send() {
	var ended []*task
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.awaitOutput() {
		s.gatherUrgent()
		ended = s.gatherFinished(ended[:0])
		s.mu.Unlock()
		s.flush()
		s.mu.Lock()
		for _, t := range ended {
			s.recycle(t)
		}
	}
}

func (s *session) awaitOutput() bool {
	for len(s.urgent) == 0 && len(s.finished) == 0 {
		if s.stopped {
			return false
		}
		s.sendable.Wait()
	}
	// The scheduler runs a goroutine that was just woken ahead of those already waiting, which
	// would make every batch one reply long. Let the workers that can run finish first.
	if s.executing > 0 && len(s.urgent) == 0 {
		s.mu.Unlock()
		runtime.Gosched()
		s.mu.Lock()
	}
	return true
}

func (s *session) flush() {
	err := s.out.flushWith(s.topUp)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.log().Warn("iscsi: dropping an initiator that stopped reading")
	}
	if err != nil {
		s.drop()
	}
}

// topUp writes a batch, and keeps the socket's buffer full meanwhile. Linux wakes a writer only
// once a third of the buffer is free, and on a long link that buffer is the whole window.
// The tries grow rarer while the initiator takes nothing.
func (s *session) topUp(unsent *net.Buffers) error {
	const soonest = 2 * time.Millisecond
	for pause, waited := soonest, time.Duration(0); ; pause *= 2 {
		pause = min(pause, s.server.timeouts.stall-waited)
		start := time.Now()
		_ = s.socket.SetWriteDeadline(start.Add(pause)) // if it fails, so does the write
		n, err := unsent.WriteTo(s.socket)
		if waited += time.Since(start); !errors.Is(err, os.ErrDeadlineExceeded) || waited >= s.server.timeouts.stall {
			return err
		}
		if n > 0 {
			pause = soonest / 2
		}
	}
}

// The rest of this file runs with the lock held.

func (s *session) gatherUrgent() {
	if len(s.urgent) == 0 {
		return
	}
	for i := range s.urgent {
		m := &s.urgent[i]
		s.sequence.stamp(&m.header, m.carriesStatus())
		s.out.add(&m.header, m.data)
		s.backlog -= m.size()
	}
	clear(s.urgent)
	s.urgent = s.urgent[:0]
	s.settled.Signal()
}

// gatherFinished fills the batch, and adds to ended the tasks that have nothing more to send.
func (s *session) gatherFinished(ended []*task) []*task {
	for len(ended) < len(s.finished) && !s.out.full() {
		if t := s.finished[len(ended)]; s.gatherNext(t) {
			ended = append(ended, t)
		}
	}
	s.finished = slices.Delete(s.finished, 0, len(ended))
	return ended
}

func (s *session) gatherNext(t *task) (last bool) {
	switch {
	case t.Aborted():
		s.retire(t)
	case t.Direction == scsi.DataIn && t.Transfer() > 0:
		return s.gatherDataIn(t)
	default:
		s.gatherResponse(t)
	}
	return true
}

// gatherDataIn adds one segment. Only a command that succeeded has data, so the last segment
// can always carry the status.
func (s *session) gatherDataIn(t *task) (last bool) {
	burstEnd := min(t.Transfer(), (t.sent/s.parameters.maxBurst+1)*s.parameters.maxBurst)
	end := min(burstEnd, t.sent+min(s.parameters.peerSegment, maxBatchBytes))
	last = end == t.Transfer()

	h := newHeader(opDataIn, 0, t.tag)
	h.set(transferTag, noTag)
	h.set(dataSN, t.numbered)
	h.set(bufferOffset, uint32(t.sent))
	if end == burstEnd {
		h[1] |= flagFinal
	}
	if last {
		h[1] |= flagStatus
		s.conclude(t, &h)
	}
	s.sequence.stamp(&h, last)
	s.out.lend(&h, t.bytes()[t.sent:end])
	t.sent = end
	t.numbered++
	return last
}

func (s *session) gatherResponse(t *task) {
	h := newHeader(opResponse, flagFinal, t.tag)
	h.set(dataSN, t.numbered)
	s.conclude(t, &h)
	s.sequence.stamp(&h, true)
	if t.Sense.Status != scsi.StatusCheckCondition {
		s.out.add(&h, nil)
		return
	}
	sense := t.Sense.Fixed()
	s.out.add(&h, append([]byte{0, scsi.SenseLength}, sense[:]...))
}

// conclude puts a task's status and residual in a header, and retires it.
func (s *session) conclude(t *task, h *header) {
	h[3] = byte(t.Sense.Status)
	switch residual := t.Residual(); {
	case residual > 0:
		h[1] |= flagUnderflow
		h.set(residualCount, uint32(residual))
	case residual < 0:
		h[1] |= flagOverflow
		h.set(residualCount, uint32(-residual))
	}
	s.retire(t)
}
