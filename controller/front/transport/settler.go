package transport

import "slices"

// executed passes a command on to the settler or the sender, but wakes neither. The lock is held.
func (s *Session[C]) executed(c C) {
	if !c.Ticket().Outstanding() {
		s.queueAnswer(c)
		return
	}
	s.release(c.task())
	s.unsettled = append(s.unsettled, c)
}

// proceed has the settler start, and sends what is finished. The lock is held, and let go meanwhile.
func (s *Session[C]) proceed() {
	if len(s.unsettled) > s.settling {
		s.settling = len(s.unsettled)
		s.unsettled[s.settling-1].Ticket().Hasten()
		s.settleable.Signal()
	}
	s.sendNow()
}

// settle waits for writes to be durable, oldest first. Many are in one commit, and so cost one
// wake-up and one system call between them.
func (s *Session[C]) settle() {
	s.Lock()
	defer s.Unlock()
	for !s.stopped {
		if len(s.unsettled) == 0 {
			s.settleable.Wait()
			continue
		}
		oldest := s.unsettled[0]
		s.Unlock()
		oldest.Settle()
		s.Lock()
		s.queueAnswer(oldest)
		done := 1
		for ; done < len(s.unsettled) && s.unsettled[done].Ticket().Ready(); done++ {
			s.unsettled[done].Settle()
			s.queueAnswer(s.unsettled[done])
		}
		s.unsettled, s.settling = slices.Delete(s.unsettled, 0, done), max(0, s.settling-done)
		s.sendNow()
	}
}
