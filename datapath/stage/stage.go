// Package stage holds the writes of async mode, between their answer and their reduction.
//
// A staged block goes into its map at once, under a provisional id. Reducing it
// only fills in what that id stands for. So maps never change twice for one
// write, snapshots take in staged blocks like any other, and the order of writes
// cannot depend on the mode. A checkpoint puts the real ids in the trees, and
// then the provisional ones are forgotten.
package stage

import (
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// batchBlocks at most are reduced together, which keeps a core from hosts for a third of a millisecond.
const batchBlocks = 32

// Ticket numbers staged blocks in the order of their writes.
type Ticket uint64

// Area is safe for concurrent use.
type Area struct {
	cache  *cache.Cache
	reduce func(blocks [][]byte, ids []heap.ID) error

	mu       sync.RWMutex
	finished sync.Cond
	first    Ticket // of entries[0]
	entries  []entry
	cursor   Ticket // no earlier entry is waiting
	settled  Ticket // every earlier entry is reduced
	// replayed holds the first entries' blocks, which are from the journal.
	replayed [][]byte
}

type entry struct {
	id    heap.ID // once it is reduced
	held  cache.Dirty
	state state
}

type state uint8

const (
	waiting state = iota
	busy
	reduced
)

// New returns an empty area.
func New(c *cache.Cache, reduce func(blocks [][]byte, ids []heap.ID) error) *Area {
	a := &Area{cache: c, reduce: reduce}
	a.finished.L = &a.mu
	return a
}

// Hold copies all the blocks into the cache, or none. The caller then calls Add or Drop.
func (a *Area) Hold(blocks [][]byte, hint uint64, held []cache.Dirty) ([]cache.Dirty, bool) {
	for _, block := range blocks {
		d, ok := a.cache.Stage(block, hint)
		if !ok {
			a.Drop(held)
			return held[:0], false
		}
		held = append(held, d)
	}
	return held, true
}

// Drop gives back what Hold took.
func (a *Area) Drop(held []cache.Dirty) {
	for _, d := range held {
		a.cache.Release(d)
	}
}

// Add gives held blocks their provisional ids, and reports whether a whole batch now waits. Fewer
// are left for Drain, since waking a thread costs as much as reducing a small write.
func (a *Area) Add(held []cache.Dirty, ids []heap.ID) (due bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, d := range held {
		ids[i], a.entries = heap.Provisional(uint64(a.end())), append(a.entries, entry{held: d})
	}
	return a.hasBatch()
}

func (a *Area) hasBatch() bool { return a.end()-a.cursor >= batchBlocks }

// Replay stages a block from the journal. It must come before any Add, and a Forget must take all of them.
func (a *Area) Replay(block []byte) heap.ID {
	a.replayed, a.entries = append(a.replayed, slices.Clone(block)), append(a.entries, entry{})
	return heap.Provisional(uint64(a.end() - 1))
}

func (a *Area) isReplayed(t Ticket) bool { return t-a.first < Ticket(len(a.replayed)) }

func (a *Area) end() Ticket { return a.first + Ticket(len(a.entries)) }

// End returns the next ticket.
func (a *Area) End() Ticket {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.end()
}

// Waiting counts the blocks whose reduction has not begun.
func (a *Area) Waiting() int {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return int(a.end() - a.cursor)
}

// Resolve replaces the provisional ids that have been reduced, and copies the
// blocks of the others to their places. It reports false if one has been
// forgotten: its map has the real id by now.
func (a *Area) Resolve(ids []heap.ID, place func(i int) []byte) bool {
	if !slices.ContainsFunc(ids, heap.ID.IsProvisional) {
		return true
	}
	a.mu.RLock()
	defer a.mu.RUnlock()
	for i, id := range ids {
		if !id.IsProvisional() {
			continue
		}
		switch at := id.TicketsAfter(uint64(a.first)); {
		case at >= uint64(len(a.entries)):
			return false
		case a.entries[at].state == reduced:
			ids[i] = a.entries[at].id
		default:
			a.copyOut(a.first+Ticket(at), place(i))
		}
	}
	return true
}

func (a *Area) copyOut(t Ticket, block []byte) {
	if a.isReplayed(t) {
		copy(block, a.replayed[t-a.first])
	} else {
		a.cache.ReadDirty(a.entries[t-a.first].held, block)
	}
}

// Settle replaces provisional ids that Drain has covered and Forget has not.
func (a *Area) Settle(ids []heap.ID) {
	if !a.Resolve(ids, func(int) []byte { panic("stage: a block was merged before it was reduced") }) {
		panic("stage: a block was forgotten before it was merged")
	}
}

// Forget drops the tickets before end, which no map refers to any more, and returns how many they were.
func (a *Area) Forget(end Ticket) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	count := int(end - a.first)
	a.first, a.entries, a.replayed = end, slices.Delete(a.entries, 0, count), nil
	return count
}

type batch struct {
	memory [batchBlocks * base.BlockSize]byte
	blocks [batchBlocks][]byte
	ids    [batchBlocks]heap.ID
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// ReduceBatch reduces the oldest waiting blocks, and reports whether another batch waits.
// If it fails they go on waiting.
func (a *Area) ReduceBatch() (more bool, err error) {
	b := batches.Get().(*batch)
	defer batches.Put(b)
	from, count := a.claim()
	if count == 0 {
		return false, nil
	}
	a.mu.RLock()
	for i := range count {
		b.blocks[i] = b.memory[i*base.BlockSize:][:base.BlockSize]
		a.copyOut(from+Ticket(i), b.blocks[i])
	}
	a.mu.RUnlock()
	err = a.reduce(b.blocks[:count], b.ids[:count])

	a.mu.Lock()
	defer a.mu.Unlock()
	for i, id := range b.ids[:count] {
		t := from + Ticket(i)
		if e := &a.entries[t-a.first]; err != nil {
			e.state, a.cursor = waiting, min(a.cursor, t)
		} else if e.id, e.state = id, reduced; !a.isReplayed(t) {
			a.cache.Release(e.held)
		}
	}
	for a.settled < a.end() && a.entries[a.settled-a.first].state == reduced {
		a.settled++
	}
	a.finished.Broadcast()
	return a.hasBatch(), err
}

// claim takes the first run of waiting entries.
func (a *Area) claim() (from Ticket, count int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.cursor = max(a.cursor, a.settled); a.cursor < a.end() && count < batchBlocks; a.cursor++ {
		if e := &a.entries[a.cursor-a.first]; e.state == waiting {
			e.state = busy
			count++
		} else if count > 0 {
			break
		}
	}
	return a.cursor - Ticket(count), count
}

// Drain returns once every block before end is reduced.
func (a *Area) Drain(end Ticket) error {
	for {
		a.mu.Lock()
		for a.settled < end && a.cursor >= end {
			a.finished.Wait()
		}
		done := a.settled >= end
		if a.mu.Unlock(); done {
			return nil
		}
		if _, err := a.ReduceBatch(); err != nil {
			return err
		}
	}
}
