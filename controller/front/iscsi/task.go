package iscsi

import (
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

// A task is a SCSI command in flight.
type task struct {
	scsi.Command
	transport.Task
	tag       uint32
	lun       [8]byte
	immediate bool

	// Write data is unsolicited up to one offset, and then comes in bursts that R2Ts ask for.
	unsolicited int
	transferTag uint32
	burstSN     uint32 // the DataSN that is due next

	sent     int    // bytes of Data-In
	numbered uint32 // R2Ts or Data-Ins sent
}

// Kind tells the transport what is worth trying without a worker.
func (t *task) Kind() transport.Kind {
	return transport.KindOf(t.IsPlain(), t.Direction == scsi.DataOut, t.BufferSize())
}

// Wanted is how much write data the command will use.
func (t *task) Wanted() int {
	if t.Direction != scsi.DataOut {
		return 0
	}
	return t.Transfer()
}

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
	t.unsolicited, t.NotBefore = unsolicited, t.Start
	s.Admit(t, unsolicited)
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
	s.Lock()
	defer s.Unlock()
	switch {
	case !s.sequence.accept(h):
		return nil, false
	case !h.immediate():
		s.sequence.inFlight++
	case s.InFlight()-int(s.sequence.inFlight) >= maxImmediate:
		return nil, true
	}
	if t = s.Spare(); t == nil {
		t = new(task)
	}
	*t = task{tag: h.get(taskTag), lun: *h.lunField(), immediate: h.immediate()}
	s.Enlist(t)
	return t, false
}
