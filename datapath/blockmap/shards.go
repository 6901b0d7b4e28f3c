package blockmap

import (
	"math/bits"
	"sync"
)

// shardCount divides a map's changes, so that the writes to one volume do not all pass through one lock.
// The leaves are dealt to the shards in turn.
const shardCount = 8

func shardOf(block Block) int { return int(block / leafBlocks % shardCount) }

// A shardSet has a bit for each shard.
type shardSet uint8

const allShards shardSet = 1<<shardCount - 1

// shardsOf returns the shards of consecutive blocks.
func shardsOf(first Block, count int) shardSet {
	leaves := min(shardCount, (int(first%leafBlocks)+max(1, count)+leafBlocks-1)/leafBlocks)
	return shardSet(bits.RotateLeft8(uint8(1<<leaves-1), shardOf(first)))
}

// shardLocks are taken in rising order. What no shard owns may be read under any of them, and is changed under all.
type shardLocks [shardCount]sync.RWMutex

func (l *shardLocks) each(set shardSet, do func(*sync.RWMutex)) {
	for ; set != 0; set &= set - 1 {
		do(&l[bits.TrailingZeros8(uint8(set))])
	}
}

func (l *shardLocks) lock(set shardSet)         { l.each(set, (*sync.RWMutex).Lock) }
func (l *shardLocks) unlock(set shardSet)       { l.each(set, (*sync.RWMutex).Unlock) }
func (l *shardLocks) lockShared(set shardSet)   { l.each(set, (*sync.RWMutex).RLock) }
func (l *shardLocks) unlockShared(set shardSet) { l.each(set, (*sync.RWMutex).RUnlock) }
