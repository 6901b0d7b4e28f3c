package iscsi

// Task management functions, and their responses.
const (
	abortTask       = 1
	abortTaskSet    = 2
	clearTaskSet    = 4
	unitReset       = 5
	targetWarmReset = 6
	targetColdReset = 7
	taskReassign    = 8

	functionComplete    = 0
	noSuchTask          = 1
	noSuchUnit          = 2
	reassignUnsupported = 4
	functionUnsupported = 5
)

// onManagement answers only when the tasks that it aborts have left the volume and the sender,
// so the initiator may safely send them again. Resets and CLEAR TASK SET wait for other sessions'
// commands too. A cold reset ends this session alone: one host must not disconnect the rest.
func (s *session) onManagement(h *header) error {
	s.Lock()
	defer s.Unlock()
	response := newHeader(opManagementResponse, flagFinal, h.get(taskTag))
	response[2] = s.manage(h)
	s.PostAfterAborts(message{Header: response})
	if h[1]&^flagFinal == targetColdReset {
		return errLoggedOut
	}
	return nil
}

// The rest of this file runs with the lock held.

func (s *session) manage(h *header) byte {
	lun := h.lun()
	switch function := h[1] &^ flagFinal; function {
	case abortTask:
		return s.abortOne(h)
	case abortTaskSet, clearTaskSet, unitReset:
		s.Abort(func(t *task) bool { return t.LUN == lun })
		if !s.nexus.Has(lun) {
			return noSuchUnit
		}
		switch function {
		case clearTaskSet:
			s.AlsoAwait(s.nexus.ClearTasks(lun))
		case unitReset:
			s.AlsoAwait(s.nexus.ResetUnit(lun))
		}
	case targetWarmReset, targetColdReset:
		s.AbortAll()
		s.AlsoAwait(s.nexus.ResetTarget())
	case taskReassign:
		return reassignUnsupported
	default:
		return functionUnsupported
	}
	return functionComplete
}

func (s *session) abortOne(h *header) byte {
	tag, number := h.get(referencedTag), h.get(refCmdSN)
	if s.Abort(func(t *task) bool { return t.tag == tag }) {
		return functionComplete
	}
	// A command that was numbered but never sent counts as received and aborted.
	if before(number, h.get(cmdSN)) && s.sequence.consume(number) {
		return functionComplete
	}
	return noSuchTask
}
