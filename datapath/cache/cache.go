// Package cache keeps hosts' data in memory, compressed, after Obara et al.
//
// Memory is one pool of segments, each of several small cache blocks, with a
// segment control block (SCB) for each. Data takes one cache block and, for what
// does not fit, a chain of overflow blocks from the same pool. There is no search
// for room and no compaction, so no cost depends on the size of the cache, and
// data that does not compress takes no more than it would raw.
//
// In the paper a segment belongs to one range of addresses, so a random read or
// an overflow takes a whole one and leaves it mostly empty. Here a segment's
// blocks are handed out singly, and the address is in the directory's leaf.
//
// Clean data is found by block id, so clones and duplicates share one copy and
// nothing is ever invalidated. It is kept as the drives have it.
package cache

import (
	"fmt"
	"math/bits"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// The sizes of a cache block, which is a power of two. The paper's were 2 to 8 KiB.
const (
	MinBlockSize     = 256
	MaxBlockSize     = 8 << 10
	DefaultBlockSize = 512
)

const (
	maxShards    = 64
	minShardSize = 4 << 20
	// neighbours consecutive ids share a shard.
	neighbours = 8
)

// ValidateBlockSize says why a size of cache block cannot be used, if it cannot.
func ValidateBlockSize(size int) error {
	if size < MinBlockSize || size > MaxBlockSize || bits.OnesCount(uint(size)) != 1 {
		return fmt.Errorf("a cache block is a power of two from %d to %d bytes, not %d", MinBlockSize, MaxBlockSize, size)
	}
	return nil
}

// Key names a frame: the id of its first block, how many it has, and how far the last is from the first.
type Key struct {
	ID            uint64
	Blocks, Reach uint8
}

// mix is a multiplicative hash, whose upper bits are the good ones.
func mix(x uint64) uint64 { return x * 0x9e3779b97f4a7c15 }

// Cache is safe for concurrent use.
type Cache struct{ shards []shard }

// New returns a cache that takes at most memory bytes, bookkeeping included.
func New(memory int64, blockSize int) *Cache {
	c := &Cache{shards: make([]shard, min(maxShards, max(1, memory/minShardSize)))}
	for i := range c.shards {
		c.shards[i].budget, c.shards[i].wantedSize = int(memory)/len(c.shards), blockSize
		c.shards[i].format()
	}
	return c
}

// SetBlockSize empties the cache, each shard as soon as it has no dirty data.
func (c *Cache) SetBlockSize(size int) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.wantedSize = size
		s.formatIfDue()
		s.mu.Unlock()
	}
}

func (c *Cache) indexOf(x uint64) int { return int(mix(x) >> 32 * uint64(len(c.shards)) >> 32) }

func (c *Cache) lock(key Key) *shard {
	s := &c.shards[c.indexOf(key.ID/neighbours)]
	s.mu.Lock()
	return s
}

// Read decodes a frame into blocks, and reports whether it was there. Scratch is at least as long.
func (c *Cache) Read(key Key, blocks, scratch []byte) bool {
	s := c.lock(key)
	l := s.directory.find(key)
	if l == nil {
		s.mu.Unlock()
		return false
	}
	l.touch()
	if l.codec() == codec.Raw {
		s.pool.gather(l.first, blocks)
		s.mu.Unlock()
		return true
	}
	form, frame := l.codec(), s.pool.gather(l.first, scratch)
	s.mu.Unlock()
	return codec.Decode(form, blocks, frame) == nil
}

// Has reports whether a frame is there, and does not count as a use of it.
func (c *Cache) Has(key Key) bool {
	s := c.lock(key)
	defer s.mu.Unlock()
	return s.directory.find(key) != nil
}

// Put adds a frame that has been checked. If it is ahead of any host's asking,
// its first use does not count as a second.
func (c *Cache) Put(key Key, form codec.Codec, frame []byte, ahead bool) {
	if size := int(key.Blocks) * base.BlockSize; len(frame) == 0 || len(frame) > size || form == codec.Raw && len(frame) < size {
		return
	}
	s := c.lock(key)
	defer s.mu.Unlock()
	if s.directory.find(key) == nil {
		s.admit(key, form, frame, ahead)
	}
}

// IsFull reports whether a new frame is likely to evict another. The shards fill evenly, so one speaks for all.
func (c *Cache) IsFull() bool { return c.shards[0].evicting.Load() }

// Dirty is a raw block that the drives have only in the journal. It is never evicted.
type Dirty struct {
	shard uint32
	first position
}

// Stage copies a block in, unless dirty data has its half of the memory already. The hint picks a shard.
func (c *Cache) Stage(block []byte, hint uint64) (Dirty, bool) {
	i := c.indexOf(hint)
	s := &c.shards[i]
	s.mu.Lock()
	defer s.mu.Unlock()
	first, ok := s.stage(block)
	return Dirty{uint32(i), first}, ok
}

// ReadDirty copies a staged block out.
func (c *Cache) ReadDirty(d Dirty, block []byte) {
	s := &c.shards[d.shard]
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pool.gather(d.first, block)
}

// Release frees a staged block.
func (c *Cache) Release(d Dirty) {
	s := &c.shards[d.shard]
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pool.release(d.first)
	s.staged--
	s.formatIfDue()
}

// Stats is what the cache holds now.
type Stats struct {
	// LogicalBytes is the data as hosts see it, of which DirtyBytes are staged.
	LogicalBytes, DirtyBytes int64
	// MemoryBytes is what that takes, with all its bookkeeping. It can grow to LimitBytes.
	MemoryBytes, LimitBytes int64
	// CacheBlocks are in use, which is what the paper counts.
	CacheBlocks int64
}

// Stats sums the shards.
func (c *Cache) Stats() (total Stats) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		total.LogicalBytes += int64(s.clean+s.staged) * base.BlockSize
		total.DirtyBytes += int64(s.staged) * base.BlockSize
		total.MemoryBytes += int64(s.pool.memory() + s.directory.memory())
		total.LimitBytes += int64(s.budget)
		total.CacheBlocks += int64(s.pool.taken)
		s.mu.Unlock()
	}
	return total
}
