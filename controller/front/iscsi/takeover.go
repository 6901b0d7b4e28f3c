package iscsi

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	// contestedAfter takeovers, each within takeoverMemory of the last, a session is contested. Two
	// machines get there in seconds, and a host that reboots or changes its address never does.
	contestedAfter = 4
	takeoverMemory = 2 * time.Minute
)

// takeovers remembers the logins that replaced a session which still seemed alive. The standard
// demands that they succeed, and only their repetition tells two machines with one name from one
// machine that has lost its connection. So the array cannot end such a contest, only report it.
type takeovers struct {
	mu     sync.Mutex
	recent map[sessionName]takeover // at most maxSessions
}

type takeover struct {
	count     int
	last      time.Time
	addresses [2]string // of the loser and the winner
}

func (t takeover) forgotten() bool { return time.Since(t.last) > takeoverMemory }

// note returns how many times in a row the session has now been taken over.
func (all *takeovers) note(name sessionName, from, by string) int {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.recent == nil {
		all.recent = map[sessionName]takeover{}
	}
	maps.DeleteFunc(all.recent, func(_ sessionName, t takeover) bool { return t.forgotten() })
	t, known := all.recent[name]
	if t = (takeover{t.count + 1, time.Now(), [2]string{from, by}}); known || len(all.recent) < maxSessions {
		all.recent[name] = t
	}
	return t.count
}

func (all *takeovers) contests() (found []block.Contest) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for name, t := range all.recent {
		if t.count >= contestedAfter && !t.forgotten() {
			found = append(found, block.Contest{Initiator: name.initiator, Addresses: slices.Compact(slices.Sorted(slices.Values(t.addresses[:])))})
		}
	}
	slices.SortFunc(found, func(a, b block.Contest) int {
		return cmp.Or(cmp.Compare(a.Initiator, b.Initiator), slices.Compare(a.Addresses, b.Addresses))
	})
	return found
}

// noteTakeover logs only the start of a contest, which may go on every second for days.
func (s *Server) noteTakeover(loser, winner *connection) {
	log := winner.log().With("replaced", loser.socket.RemoteAddr().String())
	switch count := s.takeovers.note(winner.name, loser.machine(), winner.machine()); {
	case count < contestedAfter:
		log.Info("iscsi: a login has replaced a session of the same name and ISID")
	case count == contestedAfter:
		log.Warn("iscsi: logins keep replacing each other's session: two machines may have the same initiator name")
	}
}

// Contests lists the sessions that logins keep taking from each other, by name.
func (s *Server) Contests() []block.Contest { return s.takeovers.contests() }

func (c *connection) machine() string {
	host, _, _ := net.SplitHostPort(c.socket.RemoteAddr().String())
	return host
}
