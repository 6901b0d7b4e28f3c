package iscsi

import "slices"

// Task management functions, and their responses.
const (
	abortTask       = 1
	abortTaskSet    = 2
	clearTaskSet    = 4
	unitReset       = 5
	targetWarmReset = 6
	taskReassign    = 8

	functionComplete    = 0
	noSuchTask          = 1
	noSuchUnit          = 2
	reassignUnsupported = 4
	functionUnsupported = 5
)

// onManagement answers only when the tasks that it aborts have left the volume and the sender,
// so the initiator may safely send them again. A session has its own task set: no function
// reaches another's commands.
func (s *session) onManagement(h *header) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	response := newHeader(opManagementResponse, flagFinal, h.get(taskTag))
	response[2] = s.manage(h)
	s.postAfterAborts(message{header: response})
	return nil
}

// The rest of this file runs with the lock held.

func (s *session) manage(h *header) byte {
	lun := h.lun()
	switch function := h[1] &^ flagFinal; function {
	case abortTask:
		return s.abortOne(h)
	case abortTaskSet, clearTaskSet, unitReset:
		s.abort(func(t *task) bool { return t.LUN == lun })
		if !s.nexus.Has(lun) {
			return noSuchUnit
		}
		if function == unitReset {
			s.nexus.Reset(func(other uint16) bool { return other == lun })
		}
	case targetWarmReset:
		s.abort(everyTask)
		s.nexus.Reset(func(uint16) bool { return true })
	case taskReassign:
		return reassignUnsupported
	default:
		return functionUnsupported
	}
	return functionComplete
}

func (s *session) abortOne(h *header) byte {
	tag, number := h.get(referencedTag), h.get(refCmdSN)
	if s.abort(func(t *task) bool { return t.tag == tag }) {
		return functionComplete
	}
	// A command that was numbered but never sent counts as received and aborted.
	if before(number, h.get(cmdSN)) && s.sequence.consume(number) {
		return functionComplete
	}
	return noSuchTask
}

func everyTask(*task) bool { return true }

// abort ends the matching tasks without a status, and reports whether there were any. Only the
// receiver calls it, so no task is in the middle of being filled. Those that a worker or the
// sender owns are marked, and end when the sender comes to them.
func (s *session) abort(matches func(*task) bool) (found bool) {
	for _, t := range slices.Clone(s.tasks) {
		if !matches(t) {
			continue
		}
		found = true
		if t.Aborted() {
			continue
		}
		t.Abort()
		s.aborting++
		if t.state == receiving || t.state == starved {
			s.starved = slices.DeleteFunc(s.starved, func(other *task) bool { return other == t })
			s.retire(t)
			s.recycle(t)
			s.lendable.Signal()
		}
	}
	return found
}

func (s *session) postAfterAborts(m message) {
	s.afterAborts = append(s.afterAborts, m)
	s.backlog += m.size()
	s.postIfAborted()
}

func (s *session) postIfAborted() {
	if s.aborting == 0 {
		s.urgent = append(s.urgent, s.afterAborts...)
		s.afterAborts = nil
		s.sendable.Signal()
	}
}
