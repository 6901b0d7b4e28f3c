package nvme

import (
	"sync"
	"sync/atomic"
	"time"
)

// turns are the places that a host's writes have kept under their volumes' limits.
//
// A write may bring its data with it, and there is room for only so much data that waits. Leaving
// the rest in the socket would hold up the commands behind it, which are for other volumes. So such
// a write is booked and waits like any other, but without its data. When its time comes it fails as
// the path's fault, and the host's retry starts at once. Had the retry to queue anew, it could fail
// again and again, and Linux without multipath gives up after five tries.
type turns struct {
	some atomic.Bool // spares other hosts' commands the lock

	mu   sync.Mutex
	kept map[turn]wait
}

// A wait is of so many like commands, and lasted so long for the latest.
type wait struct {
	commands int
	held     time.Duration
}

// A turn is what a command has in common with its retry, which may come by another path.
type turn struct {
	namespace uint32
	opcode    byte
	offset    int64
	length    int
}

func (c *command) turn() turn { return turn{c.namespace(), c.opcode(), c.offset, c.length} }

func (all *turns) keep(t turn, held time.Duration) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.kept == nil || len(all.kept) >= maxTurns { // the host does not come back for them
		all.kept = map[turn]wait{}
	}
	all.kept[t] = wait{all.kept[t].commands + 1, held}
	all.some.Store(true)
}

// take also says how long the turn was waited for, which counts towards the retry's latency.
func (all *turns) take(t turn) (held time.Duration, found bool) {
	if !all.some.Load() {
		return 0, false
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	w, found := all.kept[t]
	if w.commands--; w.commands > 0 {
		all.kept[t] = w
	} else {
		delete(all.kept, t)
	}
	all.some.Store(len(all.kept) > 0)
	return w.held, found
}
