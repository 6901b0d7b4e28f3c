package items

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// Budget is the memory that several stores share. Once it is spent, a store with
// more than an equal part evicts as if its flash were full.
type Budget struct {
	Limit int64

	used, stores atomic.Int64
}

// Used returns what the open stores take.
func (b *Budget) Used() int64 { return b.used.Load() }

// index is hash tables with linear probing. They lie outside Go's
// heap, where its collector neither reads nor counts them, and each grows by a fifth when it is 7/8 full, so
// that a key takes 18 to 22 bytes.
type index struct {
	budget               *Budget
	shards               [1 << shardBits]shard
	count, bytes, memory atomic.Int64
}

type shard struct {
	mu      sync.Mutex
	entries []entry // of mapping
	mapping *buffer.Mapping[entry]
	count   int
}

const minEntries = 16

func (x *index) lock(h hash) *shard {
	s := &x.shards[h%(1<<shardBits)]
	s.mu.Lock()
	return s
}

func (s *shard) home(name uint64) int {
	home, _ := bits.Mul64(name>>shardBits<<shardBits, uint64(len(s.entries)))
	return int(home)
}

func (s *shard) after(i int) int {
	if i+1 == len(s.entries) {
		return 0
	}
	return i + 1
}

// probe returns the place of a hash's entry, or else where it would go.
func (s *shard) probe(h hash) (i int, found bool) {
	if len(s.entries) == 0 {
		return 0, false
	}
	for i = s.home(uint64(h)); !s.entries[i].empty(); i = s.after(i) {
		if s.entries[i].is(h) {
			return i, true
		}
	}
	return i, false
}

// find returns an entry as it was, and with use, notes that it has been read.
func (x *index) find(h hash, now uint32, use bool) (e entry, found bool) {
	s := x.lock(h)
	defer s.mu.Unlock()
	i, found := s.probe(h)
	if !found {
		return e, false
	}
	if e = s.entries[i]; use {
		s.entries[i].where |= fetchedBit | referencedBit
		s.entries[i].setLastUse(now)
	}
	return e, true
}

func (x *index) holds(h hash, e entry) bool {
	present, found := x.find(h, 0, false)
	return found && present.samePlace(e)
}

// put points a hash at a new record. If that only amends the item, it stays as read as it was.
func (x *index) put(h hash, at position, length int, now uint32, amended bool) {
	x.replace(h, func(old entry) entry {
		e := newEntry(h, at, length)
		if e.setLastUse(now); amended {
			e.where |= old.where & (fetchedBit | referencedBit)
		}
		return e
	})
}

// move follows a record that the cleaner has copied, and has it earn its next reprieve.
func (x *index) move(h hash, at position, length int, spared bool) {
	x.replace(h, func(old entry) entry {
		e := newEntry(h, at, length)
		if e.where |= old.where & (fetchedBit | referencedBit | useMask); spared {
			e.where &^= referencedBit
		}
		return e
	})
}

func (x *index) replace(h hash, with func(old entry) entry) {
	s := x.lock(h)
	defer s.mu.Unlock()
	if 8*(s.count+1) > 7*len(s.entries) {
		x.resize(s, max(minEntries, len(s.entries)*6/5))
	}
	i, found := s.probe(h)
	old := s.entries[i]
	if s.entries[i] = with(old); !found {
		s.count++
		x.count.Add(1)
	}
	x.bytes.Add(int64(s.entries[i].length() - old.length()))
}

func (x *index) resize(s *shard, size int) {
	old := s.entries
	defer s.mapping.Free()
	s.mapping = buffer.Map[entry](size)
	s.entries = s.mapping.Items
	for _, e := range old {
		if !e.empty() {
			i, _ := s.probe(hash(e.name))
			s.entries[i] = e
		}
	}
	growth := int64(size-len(old)) * entrySize
	x.memory.Add(growth)
	x.budget.used.Add(growth)
}

func (x *index) remove(h hash) { x.removeIf(h, func(entry) bool { return true }) }

// drop removes a hash if it still leads where e does.
func (x *index) drop(h hash, e entry) bool { return x.removeIf(h, e.samePlace) }

func (x *index) removeIf(h hash, wanted func(entry) bool) bool {
	s := x.lock(h)
	defer s.mu.Unlock()
	gap, found := s.probe(h)
	if !found || !wanted(s.entries[gap]) {
		return false
	}
	x.count.Add(-1)
	x.bytes.Add(-int64(s.entries[gap].length()))
	// Close the gap with whatever could not be found across it.
	for i, size := s.after(gap), len(s.entries); !s.entries[i].empty(); i = s.after(i) {
		if (i-s.home(s.entries[i].name)+size)%size >= (i-gap+size)%size {
			s.entries[gap], gap = s.entries[i], i
		}
	}
	s.entries[gap] = entry{}
	if s.count--; 3*s.count < 2*len(s.entries) && len(s.entries) > 2*minEntries {
		x.resize(s, s.count*5/4)
	}
	return true
}

// copyOf returns the entries of one shard.
func (x *index) copyOf(number int, into []entry) []entry {
	s := x.lock(hash(number))
	defer s.mu.Unlock()
	for _, e := range s.entries {
		if !e.empty() {
			into = append(into, e)
		}
	}
	return into
}

// reserve sizes an empty shard. Entries that come in the order of their hashes would pile up in one that grew.
func (x *index) reserve(number, count int) {
	s := x.lock(hash(number))
	defer s.mu.Unlock()
	x.resize(s, max(minEntries, count*5/4))
}

func hashOf(number int, e entry) hash { return hash(e.name>>shardBits<<shardBits) | hash(number) }

// sweep removes the entries that are not wanted.
func (x *index) sweep(unwanted func(entry) bool) (removed int64) {
	for number := range x.shards {
		for _, e := range x.copyOf(number, nil) {
			if unwanted(e) && x.drop(hashOf(number, e), e) {
				removed++
			}
		}
	}
	return removed
}

// clear empties every shard at one instant.
func (x *index) clear() {
	for i := range x.shards {
		x.shards[i].mu.Lock()
		defer x.shards[i].mu.Unlock()
		x.shards[i].mapping.Free()
		x.shards[i].entries, x.shards[i].count = nil, 0
	}
	x.count.Store(0)
	x.bytes.Store(0)
	x.budget.used.Add(-x.memory.Swap(0))
}

// pressure is above 1 if the index must shrink.
func (x *index) pressure() float64 {
	b := x.budget
	share := float64(x.memory.Load()+MemoryFloor) * float64(b.stores.Load())
	if x.count.Load() < minEntries<<shardBits { // no table can get smaller
		return 0
	}
	return min(float64(b.used.Load()), share) / float64(b.Limit)
}
