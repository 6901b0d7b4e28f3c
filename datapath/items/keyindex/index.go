// Package keyindex is all that memory holds about a cache's items: for the hash of each key, where its
// record is in the log, when it expires, and when it was last used.
//
// Its tables lie outside Go's heap, where the collector neither reads nor counts them. Each grows
// by a fifth when it is 7/8 full, so a key takes 18 to 24 bytes, and a quarter more where items expire.
package keyindex

import (
	"iter"
	"math"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const (
	// Shards is part of the format.
	Shards = 1 << shardBits
	// Least is the count of keys below which the tables get no smaller.
	Least = minEntries * Shards
	// pageEntries are copied at a time by All, so that it holds neither a lock nor memory in proportion to the index.
	pageEntries = 256
)

// An Index is safe for concurrent use.
type Index struct {
	// Charge is told of each change in the memory that the index takes.
	Charge func(bytes int64)

	shards               [Shards]shard
	count, bytes, memory atomic.Int64
}

type shard struct {
	mu sync.Mutex
	table
	charged int64
}

// Count returns the number of entries.
func (x *Index) Count() int64 { return x.count.Load() }

// Bytes returns the sum of their lengths.
func (x *Index) Bytes() int64 { return x.bytes.Load() }

// Memory returns what the tables take.
func (x *Index) Memory() int64 { return x.memory.Load() }

func (x *Index) lock(h Hash) *shard {
	s := &x.shards[h%Shards]
	s.mu.Lock()
	return s
}

func (x *Index) unlock(s *shard) {
	if growth := s.memory() - s.charged; growth != 0 {
		s.charged += growth
		x.memory.Add(growth)
		x.Charge(growth)
	}
	s.mu.Unlock()
}

// Find returns a hash's entry.
func (x *Index) Find(h Hash) (e Entry, found bool) {
	s := x.lock(h)
	defer s.mu.Unlock()
	if i, found := s.probe(h); found {
		return s.at(i), true
	}
	return e, false
}

// Use is Find that also notes a read. It returns the entry as it was.
func (x *Index) Use(h Hash, now uint32) (e Entry, found bool) {
	s := x.lock(h)
	defer s.mu.Unlock()
	i, found := s.probe(h)
	if !found {
		return e, false
	}
	if e = s.at(i); e.Expires-1 >= now { // it has not expired, or never will
		s.entries[i].earnReprieve()
		s.entries[i].setLastUse(now)
	}
	return e, true
}

// Holds reports whether a hash still leads where an entry does.
func (x *Index) Holds(h Hash, e Entry) bool {
	present, found := x.Find(h)
	return found && present.samePlace(e.Packed)
}

// Put points a hash at a new record. If that only amends the item, it stays as read as it was.
func (x *Index) Put(h Hash, p itemlog.Place, expires, now uint32, amended bool) {
	x.replace(h, func(old Packed) Entry {
		e := Entry{pack(h, p), expires}
		if e.setLastUse(now); amended {
			e.setReads(old.Where & readsMask)
		}
		return e
	})
}

// Move follows a record that has been copied. If it was spared from eviction, that costs it a reprieve.
func (x *Index) Move(h Hash, p itemlog.Place, expires uint32, spared bool) {
	x.replace(h, func(old Packed) Entry {
		e := Entry{pack(h, p), expires}
		if e.Where |= old.Where & (readsMask | useMask); spared {
			e.spendReprieve()
		}
		return e
	})
}

// Reserve sizes an empty shard. Entries that come in the order of their hashes would pile up in one that grew.
func (x *Index) Reserve(shard, count int) {
	s := x.lock(Hash(shard))
	defer x.unlock(s)
	s.resize(count * 5 / 4)
}

// Restore adds an entry that was saved.
func (x *Index) Restore(shard int, e Entry) {
	x.replace(e.Hash(shard), func(Packed) Entry { return e })
}

func (x *Index) replace(h Hash, with func(old Packed) Entry) {
	s := x.lock(h)
	defer x.unlock(s)
	s.grow()
	i, found := s.probe(h)
	old := s.entries[i]
	if s.set(i, with(old)); !found {
		s.count++
		x.count.Add(1)
	}
	x.bytes.Add(int64(s.entries[i].Length() - old.Length()))
}

// Remove removes a hash's entry, if it has one.
func (x *Index) Remove(h Hash) { x.removeIf(h, func(Packed) bool { return true }) }

// Drop removes a hash if it still leads where e does.
func (x *Index) Drop(h Hash, e Entry) bool { return x.removeIf(h, e.samePlace) }

func (x *Index) removeIf(h Hash, wanted func(Packed) bool) bool {
	s := x.lock(h)
	defer x.unlock(s)
	i, found := s.probe(h)
	if !found || !wanted(s.entries[i]) {
		return false
	}
	x.count.Add(-1)
	x.bytes.Add(-int64(s.entries[i].Length()))
	s.remove(i)
	s.shrink()
	return true
}

// Swept is what Expire did. It looked at so many places, and removed Count entries, of which Unfetched had never been read.
type Swept struct{ Looked, Count, Unfetched, Bytes int64 }

func (s *Swept) add(e Packed) {
	if s.Count, s.Bytes = s.Count+1, s.Bytes+int64(e.Length()); !e.Fetched() {
		s.Unfetched++
	}
}

// Expire removes the entries of one shard that have expired by a time.
func (x *Index) Expire(shard int, now uint32) Swept {
	s := x.lock(Hash(shard))
	defer x.unlock(s)
	swept := s.expire(now)
	x.count.Add(-swept.Count)
	x.bytes.Add(-swept.Bytes)
	return swept
}

// Shard appends the entries of one shard.
func (x *Index) Shard(shard int, into []Entry) []Entry {
	return x.between(shard, 0, math.MaxUint64, into)
}

func (x *Index) between(shard int, first, last uint64, into []Entry) []Entry {
	s := x.lock(Hash(shard))
	defer s.mu.Unlock()
	return s.between(first, last, into)
}

// All yields once each hash that is there throughout, whatever changes meanwhile. An entry may be out of date.
func (x *Index) All() iter.Seq2[Hash, Entry] {
	return func(yield func(Hash, Entry) bool) {
		var page []Entry
		for shard := range Shards {
			for first, last := uint64(0), uint64(0); last != math.MaxUint64; first = last + 1 {
				last = first + min(math.MaxUint64-first, math.MaxUint64/uint64(1+x.Count()/Shards/pageEntries))
				page = x.between(shard, first, last, page[:0])
				for _, e := range page {
					if !yield(e.Hash(shard), e) {
						return
					}
				}
			}
		}
	}
}

// Clear empties every shard at one instant.
func (x *Index) Clear() {
	for i := range x.shards {
		s := x.lock(Hash(i))
		defer x.unlock(s)
		s.free()
	}
	x.count.Store(0)
	x.bytes.Store(0)
}
