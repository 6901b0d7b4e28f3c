package itemlog

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	// maxHotRecord is where copying a record starts to cost as much as the system call that this saves.
	maxHotRecord = 2 << 10
	hotShards    = 256
	// A shard has a slot for every bytesPerSlot of its ring. That is two for each small record, so that few collide.
	bytesPerSlot = 80
	slotSize     = 8
	maxHotRing   = 1 << 30
)

// Hot keeps small records of several logs in memory. The zero Hot keeps none.
//
// Each shard is a ring of bytes, in which a new record overwrites the oldest, and a table that points into it.
// A record that is read often is soon put back, so there is no other bookkeeping.
type Hot struct {
	resizing sync.Mutex
	open     atomic.Uint64 // shards
	shards   [hotShards]hotShard
}

type hotShard struct {
	mu    sync.Mutex
	ring  *buffer.Mapping[byte]
	slots *buffer.Mapping[hotSlot]
	// next counts the bytes that have gone into the ring.
	next uint64
}

// A slot has the low bits of what next was when its record came.
type hotSlot struct{ tag, since uint32 }

// Resize has it take at most memory bytes. Limit is the most that it could ever be given, and must not change.
func (h *Hot) Resize(memory, limit int64) {
	each := min(maxHotRing, limit/hotShards)
	ring := int(each * bytesPerSlot / (bytesPerSlot + slotSize))
	if ring < 2*maxHotRecord {
		return
	}
	// It grows only by several shards at once, since any change of their number loses most of what they hold.
	wanted := uint64(min(hotShards, max(0, memory/each)))
	if open := h.open.Load(); wanted >= open && wanted <= open+open/8 {
		return
	}
	h.resizing.Lock()
	defer h.resizing.Unlock()
	h.open.Store(wanted - wanted/16)
	for i := range h.shards {
		h.shards[i].resize(ring, uint64(i) < h.open.Load())
	}
}

func (s *hotShard) resize(ring int, open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !open {
		s.ring.Free()
		s.slots.Free()
		s.ring, s.slots = nil, nil
	} else if s.ring == nil {
		s.ring, s.slots, s.next = buffer.Map[byte](ring), buffer.Map[hotSlot](ring/bytesPerSlot), 0
	}
}

// lock returns a nil slot if there is none for the record.
func (h *Hot) lock(log uint64, at Position) (s *hotShard, slot *hotSlot, tag uint32) {
	high, low := bits.Mul64(log+uint64(at), 0x9e3779b97f4a7c15)
	shard, rest := bits.Mul64(high^low, h.open.Load())
	s = &h.shards[shard]
	if s.mu.Lock(); s.ring == nil {
		return s, nil, 0
	}
	i, _ := bits.Mul64(rest, uint64(len(s.slots.Items)))
	return s, &s.slots.Items[i], uint32(high ^ low)
}

// get fills data with bytes that are all but certain to be the record's.
func (h *Hot) get(log uint64, at Position, data []byte) bool {
	if len(data) > maxHotRecord {
		return false
	}
	s, slot, tag := h.lock(log, at)
	defer s.mu.Unlock()
	if slot == nil || slot.tag != tag {
		return false
	}
	age, size := uint64(uint32(s.next)-slot.since), uint64(len(s.ring.Items))
	return age <= size && copy(data, s.ring.Items[(s.next-age)%size:]) > 0
}

func (h *Hot) put(log uint64, at Position, record []byte) {
	if len(record) > maxHotRecord {
		return
	}
	s, slot, tag := h.lock(log, at)
	defer s.mu.Unlock()
	if slot == nil {
		return
	}
	size := uint64(len(s.ring.Items))
	if left := size - s.next%size; left < uint64(len(record)) {
		s.next += left
	}
	*slot = hotSlot{tag, uint32(s.next)}
	s.next += uint64(copy(s.ring.Items[s.next%size:], record))
}
