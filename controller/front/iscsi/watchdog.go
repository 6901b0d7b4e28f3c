package iscsi

import (
	"context"
	"time"
)

// pingTag is the transfer tag of a NOP-In that wants an answer.
const pingTag = 1

// watch drops the connection if the initiator is idle and does not answer a ping. TCP's keep-alive
// would not do: a proxy, or the kernel of a hung initiator, answers that.
func (s *session) watch(life context.Context) {
	const looks = 4
	ticker := time.NewTicker(s.server.timeouts.idle / looks)
	defer ticker.Stop()
	for silent := 0; silent < 2*looks; {
		select {
		case <-life.Done():
			return
		case <-ticker.C:
		}
		if silent++; s.heard.Swap(false) {
			silent = 0
		} else if silent == looks {
			ping := newHeader(opNOPIn, flagFinal, noTag)
			ping.set(transferTag, pingTag)
			s.Reply(message{Header: ping})
		}
	}
	s.GiveUp("answering pings")
}
