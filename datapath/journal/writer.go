package journal

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// shardTarget is the size at which another data shard pays for another drive's flush.
const shardTarget = 32 << 10

// turns is how many times a drive is taken up while its ring fills. Going round the drives at every
// commit was slower: a filesystem then has twice as many timestamps to write.
const turns = 32

// ErrNoRoom means that the rings are full until the next Trim.
var ErrNoRoom = errors.New("the journal is full")

// Mark is how far each ring had been written at some time. Offsets only grow; the ring wraps them.
type Mark [shelf.Slots]int64

// Writer appends commits. One goroutine calls Commit; any may call the rest.
type Writer struct {
	shelf  *shelf.Shelf
	memory []byte
	bodies [][]byte
	slots  []shelf.Slot

	mu         sync.Mutex
	head, tail Mark
}

// NewWriter returns a writer that takes every ring to be empty.
func NewWriter(s *shelf.Shelf) *Writer { return &Writer{shelf: s} }

// MaxCommit returns the longest commit that empty rings are sure to take.
func MaxCommit(ringSize int64) int { return int(ringSize/2) - base.BlockSize }

// Mark returns the point that every later commit lies beyond.
func (w *Writer) Mark() Mark {
	w.mu.Lock()
	defer w.mu.Unlock()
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

// Commit returns once payload would survive a power cut and the loss of any
// Parity drives. If a drive fails it, the whole commit is written again without that drive.
func (w *Writer) Commit(at Position, payload []byte) error {
	for crowded := false; ; { // slow drives are left out, unless the others have no room
		drives, parity := w.shelf.Accepting(), w.shelf.Parity
		if drives.Len() <= parity {
			return w.shelf.Shortage()
		}
		if quick := drives &^ w.shelf.Slow(); quick.Len() > parity && !crowded {
			drives = quick
		}
		data := min(base.DivideUp(len(payload), shardTarget), drives.Len()-parity, shelf.MaxDataShards)
		h := header{Position: at, length: len(payload), data: uint8(data), parity: uint8(parity)}
		offsets, ok := w.reserve(drives, data+parity, int64(h.shardSize()))
		if !ok && (crowded || drives == w.shelf.Accepting()) {
			return ErrNoRoom
		}
		if crowded = crowded || !ok; ok && w.write(&h, payload, &offsets) {
			return nil
		}
	}
}

// reserve puts the count emptiest drives in w.slots, and takes room in their rings.
func (w *Writer) reserve(drives shelf.Set, count int, size int64) (offsets Mark, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.slots = slices.AppendSeq(w.slots[:0], drives.All())
	ring, head := w.shelf.RingSize, w.head
	slices.SortStableFunc(w.slots, func(a, b shelf.Slot) int { return cmp.Compare(w.used(a)*turns/ring, w.used(b)*turns/ring) })
	w.slots = w.slots[:count]
	for _, slot := range w.slots {
		if head[slot]%ring+size > ring { // a shard never wraps
			head[slot] += ring - head[slot]%ring
		}
		offsets[slot] = shelf.LabelArea + head[slot]%ring
		if head[slot] += size; head[slot]-w.tail[slot] > ring {
			return offsets, false
		}
	}
	w.head = head
	return offsets, true
}

func (w *Writer) write(h *header, payload []byte, offsets *Mark) bool {
	distinct, size := len(w.slots), h.shardSize()
	if h.data == 1 {
		distinct = 1 // the parity of one shard is copies of it
	}
	if len(w.memory) < distinct*size {
		w.memory = buffer.Aligned(2 * distinct * size)
	}
	shard := func(i int) []byte { return w.memory[i%distinct*size:][:size] }
	w.bodies = w.bodies[:0]
	for i := range distinct {
		n := copy(h.body(shard(i)), payload)
		clear(shard(i)[headerSize+n:])
		payload, w.bodies = payload[n:], append(w.bodies, h.body(shard(i)))
	}
	if distinct > 1 {
		erasure.Encode(w.bodies, int(h.parity))
	}
	batch := w.shelf.NewBatch()
	defer batch.Release()
	for i, slot := range w.slots {
		if h.index = uint8(i); i < distinct {
			h.stamp(shard(i))
		}
		batch.WriteDurable(slot, offsets[slot], shard(i))
	}
	return batch.Run() == 0
}
