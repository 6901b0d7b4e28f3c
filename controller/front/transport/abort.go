package transport

import "slices"

// All of this file runs with the lock held.

// Abort ends the matching commands without a status, and reports whether there were any. Only the
// receiver calls it, so no task is in the middle of being filled. Those that a worker or the
// sender owns are marked, and end when the sender comes to them.
func (s *Session[C]) Abort(matches func(C) bool) (found bool) {
	for _, c := range slices.Clone(s.tasks) {
		if !matches(c) {
			continue
		}
		if found = true; c.Aborted() {
			continue
		}
		c.Abort()
		s.aborting++
		t := c.task()
		if t.state == paced {
			t.timer.Stop()
			t.timer = nil
		}
		if t.state != executing && t.state != finished {
			s.starved = slices.DeleteFunc(s.starved, func(other C) bool { return other == c })
			s.Retire(c)
			s.recycle(c)
			s.lendable.Signal()
		}
	}
	return found
}

// AbortAll is Abort of every command.
func (s *Session[C]) AbortAll() { s.Abort(func(C) bool { return true }) }

// PostAfterAborts is Post, once the commands that have been aborted have left the volume and the
// sender. The initiator may then safely send them again.
func (s *Session[C]) PostAfterAborts(m Message) {
	s.afterAborts = append(s.afterAborts, m)
	s.backlog += m.size()
	s.postIfAborted()
}

// AlsoAwait holds those messages back until wait has returned too.
func (s *Session[C]) AlsoAwait(wait func()) {
	s.aborting++
	s.helpers.Go(func() {
		wait()
		s.Lock()
		defer s.Unlock()
		s.aborting--
		s.postIfAborted()
		s.settled.Signal()
	})
}

func (s *Session[C]) postIfAborted() {
	if s.aborting == 0 {
		s.urgent = append(s.urgent, s.afterAborts...)
		s.afterAborts = nil
		s.sendable.Signal()
	}
}
