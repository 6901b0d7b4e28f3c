package engine

import (
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/blockmap"
)

// blockRange is the blocks in [from, to).
type blockRange struct{ from, to blockmap.Block }

// rangeLock keeps changes to the same blocks of a map apart, in order of
// arrival. Without it, a write to part of a block could put back stale bytes
// beside its own. It is held until the change is applied, not until it is durable.
type rangeLock struct {
	mu      sync.Mutex
	left    sync.Cond
	claims  []claim
	tickets uint64
}

type claim struct {
	blockRange
	ticket uint64
}

func (l *rangeLock) lock(r blockRange) (ticket uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tickets++
	ticket = l.tickets
	l.claims = append(l.claims, claim{r, ticket})
	for slices.ContainsFunc(l.claims, func(c claim) bool { return c.ticket < ticket && c.from < r.to && r.from < c.to }) {
		l.left.Wait()
	}
	return ticket
}

func (l *rangeLock) unlock(ticket uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.claims = slices.DeleteFunc(l.claims, func(c claim) bool { return c.ticket == ticket })
	l.left.Broadcast()
}
