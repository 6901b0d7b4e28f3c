// Package dedup turns blocks into ids: it drops zeros, finds duplicates, and
// compresses and stores the rest.
package dedup

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/heap"
)

const (
	// ways entries share a bucket, which is one cache line.
	ways = 8
	// warmSlots is how many containers are remembered as already in the dense index.
	warmSlots = 1024
	// lookAhead is how many containers are loaded beyond one that had a duplicate.
	lookAhead = 2
)

// Index guesses where a fingerprint is stored. It is only ever a hint: the heap
// confirms each guess against all 32 bytes, so losing it, or a race in it, costs
// space and never data.
//
// The dense half has a fixed size and knows recent blocks one by one. The
// sampled half knows one block in 64 of everything stored, by its container. A
// sampled hit loads that container's fingerprints into the dense half, and those
// of the next ones too, because what was written together is copied together.
type Index struct {
	// dense entries are tag (24 bits), container (32), slot (8); zero is empty.
	dense   []atomic.Uint64
	mapping *buffer.Mapping[atomic.Uint64] // keeps dense alive
	sampled [256]sampledShard
	warm    [warmSlots]atomic.Uint64
}

type sampledShard struct {
	mu         sync.RWMutex
	containers map[uint32]heap.Number
}

// The states of a container in Index.warm.
const (
	loaded   = 1 // in the dense half
	followed = 2 // and so are its successors
)

// NewIndex returns an empty index whose dense half takes denseBytes.
func NewIndex(denseBytes int64) *Index {
	mapping := buffer.Map[atomic.Uint64](int(max(1, denseBytes/8/ways) * ways))
	x := &Index{dense: mapping.Items, mapping: mapping}
	for i := range x.sampled {
		x.sampled[i].containers = map[uint32]heap.Number{}
	}
	return x
}

// OnChange keeps the sampled half in step with the container table.
func (x *Index) OnChange(before, after *heap.Container) {
	for _, hook := range before.Hooks() {
		shard, key := x.shardOf(hook)
		shard.mu.Lock()
		if shard.containers[key] == before.First.Number() {
			delete(shard.containers, key)
		}
		shard.mu.Unlock()
	}
	for _, hook := range after.Hooks() {
		shard, key := x.shardOf(hook)
		shard.mu.Lock()
		shard.containers[key] = after.First.Number()
		shard.mu.Unlock()
	}
}

// Load rebuilds the sampled half from the container table. Writes may run meanwhile.
func (x *Index) Load(ctx context.Context, h *heap.Heap) error {
	for n := range h.Len() {
		if err := h.Announce(n); err != nil || ctx.Err() != nil {
			return err
		}
	}
	return nil
}

func (x *Index) shardOf(hook heap.Hook) (*sampledShard, uint32) {
	return &x.sampled[byte(hook)], uint32(hook >> 8)
}

// bucket uses other bytes of the fingerprint than hooks do.
func (x *Index) bucket(fp *heap.Fingerprint) (entries []atomic.Uint64, tag uint64) {
	start := binary.LittleEndian.Uint64(fp[8:]) % uint64(len(x.dense)/ways) * ways
	return x.dense[start : start+ways], max(1, binary.LittleEndian.Uint64(fp[16:])>>40)
}

func (x *Index) insert(fp *heap.Fingerprint, n heap.Number, slot heap.Slot) {
	entries, tag := x.bucket(fp)
	victim := int(fp[24]) % ways
	for i := range entries {
		if known := entries[i].Load() >> 40; known == tag || known == 0 {
			victim = i
			break
		}
	}
	entries[victim].Store(tag<<40 | uint64(n)<<8 | uint64(slot))
}

// find returns the id of a stored block with this fingerprint, if the dense half knows one.
func (x *Index) find(h *heap.Heap, fp *heap.Fingerprint) (heap.ID, bool) {
	entries, tag := x.bucket(fp)
	for i := range entries {
		if entry := entries[i].Load(); entry>>40 == tag {
			n := heap.Number(entry >> 8)
			id, ok := h.Share(n, heap.Slot(entry), fp)
			if ok && x.warm[n%warmSlots].Load() == warmState(n, loaded) {
				x.follow(h, n)
			}
			return id, ok
		}
	}
	return 0, false
}

// findSampled is find for a fingerprint that the dense half does not know. It
// succeeds only for a hook, and then the dense half knows the neighbours too.
func (x *Index) findSampled(h *heap.Heap, fp *heap.Fingerprint) (heap.ID, bool) {
	shard, key := x.shardOf(heap.HookOf(fp))
	shard.mu.RLock()
	n, ok := shard.containers[key]
	shard.mu.RUnlock()
	if !ok {
		return 0, false
	}
	x.load(h, n)
	return x.find(h, fp)
}

func warmState(n heap.Number, state uint64) uint64 { return uint64(n)<<2 | state }

func (x *Index) load(h *heap.Heap, n heap.Number) {
	h.EachFingerprint(n, func(slot heap.Slot, fp *heap.Fingerprint) { x.insert(fp, n, slot) })
	x.warm[n%warmSlots].Store(warmState(n, loaded))
}

func (x *Index) follow(h *heap.Heap, n heap.Number) {
	x.warm[n%warmSlots].Store(warmState(n, followed))
	for next := n + 1; next <= n+lookAhead; next++ {
		if x.warm[next%warmSlots].Load()>>2 != uint64(next) {
			x.load(h, next)
		}
	}
}
