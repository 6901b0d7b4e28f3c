package heap

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	// A container is wanted back from deep compression after a random read for every so many of its blocks,
	// and at least minHeat. By then reading it deep has cost about a third of what undoing that does.
	blocksPerRead, minHeat = 16, 4
	maxHeat                = 1 << 16
	// wantedQueue containers can wait for that. The others ask again.
	wantedQueue = 4096
)

// heat counts the random reads of each container that had to go to the drives. Reads from the cache
// and sequential ones cost the same however the data is compressed. On a large array several
// containers share a counter, which at worst keeps a cold one beside a hot one from deep compression.
type heat struct {
	counts  []atomic.Uint32
	mapping *buffer.Mapping[atomic.Uint32] // keeps counts alive
	wanted  chan Number
}

func newHeat(bytes int64) heat {
	mapping := buffer.Map[atomic.Uint32](int(max(64, bytes/4)))
	return heat{counts: mapping.Items, mapping: mapping, wanted: make(chan Number, wantedQueue)}
}

func (t *heat) of(n Number) *atomic.Uint32 { return &t.counts[int(n)%len(t.counts)] }

func (h *Heap) heatLimit(c *Container) uint32 {
	sharing := 1 + h.table.Len()/len(h.heat.counts)
	return uint32(max(minHeat, c.Blocks/blocksPerRead) * sharing)
}

// noteRandomRead counts a read of a frame from the drives.
func (h *Heap) noteRandomRead(c *Container, f *frame) {
	count := h.heat.of(c.First.Number())
	if count.Load() < maxHeat {
		count.Add(1)
	}
	if f.blocks > 1 && count.Load()%minHeat == 0 && count.Load() >= h.heatLimit(c) {
		select {
		case h.heat.wanted <- c.First.Number():
		default:
		}
	}
}

// IsWarm reports whether a container is read too often for deep compression. Less will do than brings one back.
func (h *Heap) IsWarm(c *Container) bool {
	return h.heat.of(c.First.Number()).Load() >= h.heatLimit(c)/minHeat*2
}

// Cool halves every count.
func (h *Heap) Cool() {
	for i := range h.heat.counts {
		if count := h.heat.counts[i].Load(); count > 0 {
			h.heat.counts[i].Store(count / 2)
		}
	}
}

// HasWanted reports whether Wanted would return any.
func (h *Heap) HasWanted() bool { return len(h.heat.wanted) > 0 }

// Wanted takes the deep containers that hosts are reading at random. Some may be listed twice.
func (h *Heap) Wanted() (numbers []Number) {
	for range len(h.heat.wanted) {
		numbers = append(numbers, <-h.heat.wanted)
	}
	return numbers
}
