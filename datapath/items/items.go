// Package items is the store behind a memcached cache: values on flash, and
// only an index in memory, after Goto et al.
//
// Each change appends a record to a log (package itemlog), and points the index (package keyindex) at
// it. One goroutine, the cleaner, makes room. It takes expired items out of the index (sweeper.go),
// and records off the head of the log (cleaning.go): it passes over the dead, and
// appends the live again or evicts them (judge.go).
//
// An image of the index is saved at Close, and for a durable store every so
// often, so that a start replays little of the log. Any other store begins empty
// after a crash: any of its keys may have had a later value that was lost.
package items

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

// Limits.
const (
	MaxKey   = itemlog.MaxKey
	MaxValue = itemlog.MaxValue
	MinSize  = 16 << 20
	MaxSize  = 2 << 40
	// MemoryFloor is what a store takes besides its index: its log's buffers.
	MemoryFloor = 6 << 20
)

// ErrClosed means that the store has been closed.
var ErrClosed = errors.New("the cache is closed")

// Item is one value. Its slices belong to whoever supplied the memory.
type Item struct {
	Value []byte
	Flags uint32
	// Expires is in Unix seconds; zero is never.
	Expires uint32
	// CAS is given a value that has never been used if it is zero in a Put.
	CAS uint64
	// Marks are seven bits for the protocol's own use.
	Marks uint8

	// The rest is only for reading.

	// Reply is "VALUE key flags length\r\n", the value and "\r\n".
	Reply []byte
	// Fetched says that the item has been read since it was stored, and Idle for how many seconds it has not.
	Fetched bool
	Idle    uint32
	Origin  Origin
}

// Room lends the memory for one record.
type Room = itemlog.Room

// Config describes a store.
type Config struct {
	Map *engine.Map
	// Size is the bytes of live records at which eviction begins. The log takes up to a quarter more.
	Size    int64
	Durable bool
	Budget  *Budget
	// Generation returns a number, durably, that it has never returned for this store.
	Generation func() (uint64, error)
	Now        func() time.Time
	// Earliest is what the time is at least, should Now be ahead. It is Now if it is nil. An item that has
	// expired only by Now is hidden and not yet dropped, so that it is there again once the clock is put right.
	Earliest func() time.Time
	// Chunk is how much is written or cleaned at once. Only a simulation sets it.
	Chunk int
}

// Store is safe for concurrent use, and each call is atomic.
//
// Locks are taken in the order of the fields. The index's and the log's come before the last.
type Store struct {
	config Config
	secret keyindex.Secret
	index  keyindex.Index
	log    *itemlog.Log
	tally  tally
	// fixedMemory is what it takes from the budget besides its index.
	fixedMemory int64

	// keeping is held while the log's head or the header changes.
	keeping sync.Mutex
	// world is held for writing to empty the store, and for reading by every change.
	world sync.RWMutex
	keys  [keyLocks]sync.Mutex
	// heading guards the header. The log takes it too, since its first write brings one on.
	heading sync.Mutex
	header  header
	imaged  atomic.Int64 // its replayFrom

	started atomic.Bool // this run has made a change
	cas     casCounter

	// The cleaner works towards goal, and changes wait by size. That follows it down, so that none waits out a whole shrinking.
	size, goal atomic.Int64
	clearAt    atomic.Int64 // Unix seconds, or zero
	cleaner    cleaner
	closed     atomic.Bool
	workers    sync.WaitGroup
}

// keyLocks is enough that two changes seldom wait for each other's read.
const keyLocks = 1024

func (s *Store) lockKey(h keyindex.Hash) *sync.Mutex {
	lock := &s.keys[h%keyLocks]
	lock.Lock()
	return lock
}

// Resize changes the size. If that is less, the cleaner evicts down to it.
func (s *Store) Resize(size int64) {
	s.goal.Store(size)
	s.cleaner.wake()
}

func (s *Store) now() uint32 { return uint32(s.config.Now().Unix()) }

func expired(expires, now uint32) bool { return expires != 0 && expires <= now }

// surelyExpired asks for the time only about an item that seems to have expired.
func (s *Store) surelyExpired(expires, now uint32) bool {
	return expired(expires, now) && int64(expires) <= s.config.Earliest().Unix()
}
