// Package pagecache keeps decoded metadata in memory, within a budget.
package pagecache

import "sync"

const (
	shardCount = 16
	// entryOverhead is the cost of an entry and its place in a map, beyond its value.
	entryOverhead = 144
)

// Key names one immutable version of something, so nothing is ever invalidated.
type Key struct{ Name, Version uint64 }

// Cache evicts by SIEVE (Zhang et al., NSDI 2024): a hit only sets a bit, and
// what is read once leaves first, so a scan does not flush the working set.
// Concurrent misses on one key share one load.
type Cache[V any] struct {
	shards [shardCount]shard[V]
}

type shard[V any] struct {
	mu           sync.Mutex
	entries      map[Key]*entry[V]
	ring         entry[V] // sentinel: next is the oldest, prev the newest
	hand         *entry[V]
	bytes, limit int64
}

type entry[V any] struct {
	key        Key
	value      V
	err        error
	size       int64
	visited    bool
	loading    sync.WaitGroup
	prev, next *entry[V]
}

// New returns a cache that holds at most limit bytes.
func New[V any](limit int64) *Cache[V] {
	c := &Cache[V]{}
	for i := range c.shards {
		s := &c.shards[i]
		s.entries, s.limit = map[Key]*entry[V]{}, limit/shardCount
		s.ring.prev, s.ring.next, s.hand = &s.ring, &s.ring, &s.ring
	}
	return c
}

// Get returns the value of key, calling load, which also gives its size in bytes, on a miss.
func (c *Cache[V]) Get(key Key, load func() (V, int, error)) (V, error) {
	s := c.shardOf(key)
	s.mu.Lock()
	if e := s.entries[key]; e != nil {
		e.visited = true
		s.mu.Unlock()
		e.loading.Wait()
		return e.value, e.err
	}
	e := &entry[V]{key: key}
	e.loading.Add(1)
	s.entries[key] = e
	s.mu.Unlock()

	var size int
	e.value, size, e.err = load()
	e.size = int64(size) + entryOverhead
	s.admit(e)
	e.loading.Done()
	return e.value, e.err
}

// Peek returns a value only if that takes no wait. It does not count as a use.
func (c *Cache[V]) Peek(key Key) (value V, found bool) {
	s := c.shardOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entries[key]; e != nil && e.next != nil { // else it is still loading
		return e.value, true
	}
	return value, false
}

// Put adds a value that its writer has at hand.
func (c *Cache[V]) Put(key Key, value V, size int) {
	_, _ = c.Get(key, func() (V, int, error) { return value, size, nil })
}

// Drop forgets a value.
func (c *Cache[V]) Drop(key Key) {
	s := c.shardOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entries[key]; e != nil && e.next != nil { // else it is still loading
		s.remove(e)
	}
}

func (c *Cache[V]) shardOf(key Key) *shard[V] {
	return &c.shards[(key.Name*0x9e3779b97f4a7c15>>32)%shardCount]
}

func (s *shard[V]) admit(e *entry[V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.err != nil {
		delete(s.entries, e.key)
		return
	}
	for s.bytes > 0 && s.bytes+e.size > s.limit {
		s.evict()
	}
	e.prev, e.next = s.ring.prev, &s.ring
	e.prev.next, s.ring.prev = e, e
	s.bytes += e.size
}

func (s *shard[V]) evict() {
	for s.hand == &s.ring || s.hand.visited {
		s.hand.visited, s.hand = false, s.hand.next
	}
	s.remove(s.hand)
}

func (s *shard[V]) remove(victim *entry[V]) {
	if s.hand == victim {
		s.hand = victim.next
	}
	victim.prev.next, victim.next.prev = victim.next, victim.prev
	s.bytes -= victim.size
	delete(s.entries, victim.key)
}
