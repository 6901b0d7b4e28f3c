package heap

import (
	"sync"
	"sync/atomic"
)

// MarkBytes is the memory that marking takes for each container.
const MarkBytes = SlotCount/8 + 1

// Marks records which blocks are alive during one cycle of the collector.
//
// A block is marked when the collector reaches it from a root, or when
// deduplication hands out its id. Those two race at the end: condemn settles a
// container's fate, and from then on a hint to an unmarked slot of it misses.
//
// Containers outside the window, and those opened during the cycle, are exempt.
type Marks struct {
	first Number
	bits  []atomic.Uint64

	mu     sync.RWMutex
	states []markState
}

type markState uint8

const (
	undecided markState = iota
	condemned
	exempt
)

const wordsPerContainer = len(SlotSet{})

// BeginMarking starts a cycle over count containers from first. Ids handed out
// before it returns are not marked, so the caller lets those writes finish
// before it takes its roots.
func (h *Heap) BeginMarking(first Number, count int) *Marks {
	m := &Marks{first: first, bits: make([]atomic.Uint64, count*wordsPerContainer), states: make([]markState, count)}
	h.changing.Lock()
	defer h.changing.Unlock()
	for n := range h.open {
		m.exempt(n)
	}
	h.marks.Store(m)
	return m
}

// Keep saves ids that were found in a map just now from any cycle that is under way.
func (h *Heap) Keep(ids []ID) {
	if marks := h.marks.Load(); marks != nil {
		marks.Mark(ids)
	}
}

// EndMarking ends the cycle. FlushMoves must have returned since the last move.
func (h *Heap) EndMarking() {
	h.marks.Store(nil)
	h.changing.Lock()
	defer h.changing.Unlock()
	h.spare, h.cursor = nil, 0 // look again at the numbers that the cycle freed
}

func (m *Marks) index(n Number) (int, bool) { return int(n - m.first), int(n-m.first) < len(m.states) }

func (m *Marks) word(i int, slot Slot) (*atomic.Uint64, uint64) {
	return &m.bits[i*wordsPerContainer+int(slot/64)], 1 << (slot % 64)
}

// Mark says that some blocks are reachable. Neighbours mostly share a word, which it then sets once.
func (m *Marks) Mark(ids []ID) {
	const slotsInWord = 64
	for at := 0; at < len(ids); {
		id := ids[at]
		if at++; id <= Lost {
			continue
		}
		mask := uint64(1) << (id % slotsInWord)
		for ; at < len(ids) && ids[at]/slotsInWord == id/slotsInWord; at++ {
			mask |= 1 << (ids[at] % slotsInWord)
		}
		if i, ok := m.index(id.Number()); ok {
			if word, _ := m.word(i, id.Slot()); word.Load()&mask != mask {
				word.Or(mask)
			}
		}
	}
}

// KeepAll exempts every container. None may have been condemned yet.
func (m *Marks) KeepAll() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i := range m.states {
		m.states[i] = exempt
	}
}

// revive marks a slot, and reports whether that was in time.
func (m *Marks) revive(n Number, slot Slot) bool {
	i, ok := m.index(n)
	if !ok {
		return true
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	word, bit := m.word(i, slot)
	if m.states[i] == condemned {
		return word.Load()&bit != 0
	}
	word.Or(bit)
	return true
}

func (m *Marks) exempt(n Number) {
	if i, ok := m.index(n); ok {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.states[i] = exempt
	}
}

// Alive returns about how many of a container's blocks are marked. A stale
// hint can mark an empty slot, so the count may be a little high, never low.
func (m *Marks) Alive(c *Container) int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	alive := m.slots(c.First.Number())
	return min(c.Blocks, alive.Len())
}

// condemn returns the slots to keep. No other will be marked from now on.
func (m *Marks) condemn(n Number) SlotSet {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i, ok := m.index(n); ok && m.states[i] == undecided {
		m.states[i] = condemned
	}
	return m.slots(n)
}

func (m *Marks) slots(n Number) (alive SlotSet) {
	i, ok := m.index(n)
	for w := range alive {
		if alive[w] = ^uint64(0); ok && m.states[i] != exempt {
			alive[w] = m.bits[i*wordsPerContainer+w].Load()
		}
	}
	return alive
}
