package iscsi

import "time"

// pace sets a task aside until its volume's limits let it start. Meanwhile it has nothing of the
// shared pool, and holds up no other command. The lock is held.
func (s *session) pace(t *task) {
	t.state = paced
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(t.Start), func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if t.timer == timer { // or else it was aborted, and t may be another command by now
			t.timer, t.Start = nil, time.Time{}
			s.advance(t)
		}
	})
	t.timer = timer
}
