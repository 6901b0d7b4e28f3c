package iscsi

import "time"

// pingTag is the transfer tag of a NOP-In that wants an answer.
const pingTag = 1

// A silence measures how long a counter has stood still.
type silence struct {
	count  uint64
	length time.Duration
}

func (q *silence) extend(count uint64, expected bool, by time.Duration) time.Duration {
	if q.length += by; count != q.count || !expected {
		*q = silence{count: count}
	}
	return q.length
}

// watch drops the connection if data was due through a whole stall time-out and none came, or if
// the initiator is idle and does not answer a ping. TCP's keep-alive would not do: a proxy, or the
// kernel of a hung initiator, answers that.
func (s *session) watch() {
	const looks = 4
	limits := s.server.timeouts
	step := min(limits.stall, limits.idle) / looks
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	var data, anything silence
	for {
		select {
		case <-s.life.Done():
			return
		case <-ticker.C:
		}
		s.mu.Lock()
		stalled := data.extend(s.dataPDUs, s.find((*task).owedData) != nil, step)
		idle := anything.extend(s.heard, !s.discovery, step)
		s.mu.Unlock()
		switch {
		case stalled > limits.stall:
			s.giveUp("sending write data")
			return
		case idle >= 2*limits.idle:
			s.giveUp("answering pings")
			return
		case idle >= limits.idle && idle-step < limits.idle:
			ping := newHeader(opNOPIn, flagFinal, noTag)
			ping.set(transferTag, pingTag)
			s.reply(message{header: ping})
		}
	}
}

func (s *session) giveUp(what string) {
	s.log().Warn("iscsi: dropping an initiator that stopped " + what)
	s.drop()
}
