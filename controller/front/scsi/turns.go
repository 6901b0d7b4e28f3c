package scsi

import (
	"sync"
	"sync/atomic"
	"time"
)

// maxTurns is two windows of commands. An initiator that leaves more is not coming back for them.
const maxTurns = 256

// turns are the bookings under volumes' limits of the commands that a transport had no room for.
//
// Such a command is refused only when its time has come, and the initiator sends it again on the same
// session. If it were booked anew it would pay twice, and could be refused every time that it came round.
type turns struct {
	some atomic.Bool // spares the usual command the lock

	mu   sync.Mutex
	kept map[retry]turn
}

// A retry is what a command has in common with its next attempt.
type retry struct {
	lun uint16
	cdb [16]byte
}

// A turn is for so many like commands. The latest was to start at some time, after so long a wait.
type turn struct {
	commands int
	start    time.Time
	held     time.Duration
}

func (all *turns) keep(c *Command) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.kept == nil || len(all.kept) >= maxTurns {
		all.kept = map[retry]turn{}
	}
	key := retry{c.LUN, c.CDB}
	all.kept[key] = turn{all.kept[key].commands + 1, c.Start, max(0, time.Until(c.Start))}
	all.some.Store(true)
}

func (all *turns) take(c *Command) (_ turn, found bool) {
	if !all.some.Load() {
		return turn{}, false
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	key := retry{c.LUN, c.CDB}
	t, found := all.kept[key]
	if t.commands--; t.commands > 0 {
		all.kept[key] = t
	} else {
		delete(all.kept, key)
	}
	all.some.Store(len(all.kept) > 0)
	return t, found
}
