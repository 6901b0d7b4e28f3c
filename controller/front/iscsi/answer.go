package iscsi

import (
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

// All of this file runs with the lock held.

// Encode numbers a message. One that asks, rather than answers, takes no status number.
func (s *session) Encode(m *transport.Message) {
	h := (*header)(&m.Header)
	op := h.opcode()
	s.sequence.stamp(h, op != opR2T && (op != opNOPIn || h.get(taskTag) != noTag))
	s.out.add(h, m.Data)
}

// Answer sends a task's data or its response.
func (s *session) Answer(t *task) (last bool) {
	if t.Direction == scsi.DataIn && t.Transfer() > 0 {
		return s.addDataIn(t)
	}
	s.addResponse(t)
	return true
}

// addDataIn adds one segment. Only a command that succeeded has data, so the last segment
// can always carry the status.
func (s *session) addDataIn(t *task) (last bool) {
	burstEnd := min(t.Transfer(), (t.sent/s.parameters.maxBurst+1)*s.parameters.maxBurst)
	end := min(burstEnd, t.sent+min(s.parameters.peerSegment, transport.MaxBatchBytes))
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
	s.out.lend(&h, t.Bytes()[t.sent:end])
	t.sent = end
	t.numbered++
	return last
}

func (s *session) addResponse(t *task) {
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
	s.Retire(t)
}

// Retired opens the window.
func (s *session) Retired(t *task) {
	if !t.immediate {
		s.sequence.inFlight--
	}
}
