package journal

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// turns is how many times a drive is taken up while its ring fills. Going round the drives at every
// commit was slower: a filesystem then has twice as many timestamps to write.
const turns = 32

// ErrNoRoom means that the rings are full until the next Trim.
var ErrNoRoom = errors.New("the journal is full")

// Mark is how far each ring had been written at some time. Offsets only grow; the ring wraps them.
type Mark [shelf.Slots]int64

// Writer hands out room in the rings. It is safe for concurrent use.
type Writer struct {
	shelf *shelf.Shelf

	mu         sync.Mutex
	head, tail Mark
	writing    []*Lane // in the order in which they took their room
}

// NewWriter returns a writer that takes every ring to be empty.
func NewWriter(s *shelf.Shelf) *Writer { return &Writer{shelf: s} }

// MaxCommit returns the longest commit that empty rings are sure to take.
func MaxCommit(ringSize int64) int { return int(ringSize/2) - base.BlockSize }

// Mark returns a point that every later commit lies beyond. So do those that are being written,
// or their room could be given to another while a slow drive has yet to write there.
func (w *Writer) Mark() Mark {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.writing) > 0 {
		return w.writing[0].after
	}
	return w.head
}

// Trim frees what lies before a mark. A durable checkpoint must have replaced it.
func (w *Writer) Trim(m Mark) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tail = m
}

// Fill returns the used share of the fullest ring.
func (w *Writer) Fill() float64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	var fullest int64
	for slot := range w.shelf.Accepting().All() {
		fullest = max(fullest, w.used(slot))
	}
	return float64(fullest) / float64(w.shelf.RingSize)
}

func (w *Writer) used(slot shelf.Slot) int64 { return w.head[slot] - w.tail[slot] }

// reserve takes room for a lane's shards, on the emptiest of the drives that no other lane is using.
// If it succeeds, the caller writes the shards and then calls release.
func (w *Writer) reserve(l *Lane, drives shelf.Set, count int, size int64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	const noRoom = math.MaxInt64
	var rank [shelf.Slots]int64
	ring, head := w.shelf.RingSize, w.head
	for _, other := range w.writing {
		for _, slot := range other.slots {
			rank[slot] += turns + 1
		}
	}
	l.slots = l.slots[:0]
	for slot := range drives.All() {
		l.slots, rank[slot] = append(l.slots, slot), rank[slot]+w.used(slot)*turns/ring
		if w.startOf(slot, size)+size-w.tail[slot] > ring {
			rank[slot] = noRoom
		}
	}
	slices.SortStableFunc(l.slots, func(a, b shelf.Slot) int { return cmp.Compare(rank[a], rank[b]) })
	if l.slots = l.slots[:count]; rank[l.slots[count-1]] == noRoom {
		return false
	}
	for _, slot := range l.slots {
		start := w.startOf(slot, size)
		l.offsets[slot], head[slot] = shelf.LabelArea+start%ring, start+size
	}
	l.after, w.head, w.writing = w.head, head, append(w.writing, l)
	return true
}

// startOf returns where a ring's next shard would start. One never wraps.
func (w *Writer) startOf(slot shelf.Slot, size int64) int64 {
	head, ring := w.head[slot], w.shelf.RingSize
	if head%ring+size > ring {
		return head + ring - head%ring
	}
	return head
}

func (w *Writer) release(l *Lane) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writing = slices.DeleteFunc(w.writing, func(other *Lane) bool { return other == l })
}
