package engine

import (
	"sync"
	"sync/atomic"
	"time"
)

// grace lets the collector wait for the operations that are under way, without
// stopping new ones. An operation holds block ids and locations that no root
// protects; once it has left, they are either in a map or forgotten.
//
// Whoever is inside must never wait for the collector.
type grace struct {
	phase   atomic.Uint32
	inside  [2]atomic.Int64
	waiting sync.Mutex
}

func (g *grace) enter() (phase uint32) {
	for {
		phase = g.phase.Load()
		if g.inside[phase].Add(1); g.phase.Load() == phase {
			return phase
		}
		g.leave(phase)
	}
}

func (g *grace) leave(phase uint32) { g.inside[phase].Add(-1) }

func (g *grace) hold() (release func()) {
	phase := g.enter()
	return func() { g.leave(phase) }
}

// wait returns once everyone who entered before it has left. It polls, which
// keeps all signalling off the hosts' path.
func (g *grace) wait() {
	g.waiting.Lock()
	defer g.waiting.Unlock()
	old := g.phase.Load()
	g.phase.Store(1 - old)
	for pause := 20 * time.Microsecond; g.inside[old].Load() > 0; pause = min(2*pause, 5*time.Millisecond) {
		time.Sleep(pause)
	}
}
