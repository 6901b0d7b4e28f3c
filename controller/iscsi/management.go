package iscsi

import "slices"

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
	s.mu.Lock()
	defer s.mu.Unlock()
	response := newHeader(opManagementResponse, flagFinal, h.get(taskTag))
	response[2] = s.manage(h)
	s.postAfterAborts(message{header: response})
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
		s.abort(func(t *task) bool { return t.LUN == lun })
		if !s.nexus.Has(lun) {
			return noSuchUnit
		}
		switch function {
		case clearTaskSet:
			s.alsoAwait(s.nexus.ClearTasks(lun))
		case unitReset:
			s.alsoAwait(s.nexus.ResetUnit(lun))
		}
	case targetWarmReset, targetColdReset:
		s.abort(everyTask)
		s.alsoAwait(s.nexus.ResetTarget())
	case taskReassign:
		return reassignUnsupported
	default:
		return functionUnsupported
	}
	return functionComplete
}

// alsoAwait holds back the answers to aborts until wait has returned.
func (s *session) alsoAwait(wait func()) {
	s.aborting++
	s.helpers.Go(func() {
		wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.aborting--
		s.postIfAborted()
		s.settled.Signal()
	})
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
		if t.state == paced {
			t.timer.Stop()
			t.timer = nil
		}
		if t.state != executing && t.state != finished {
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
