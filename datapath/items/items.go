// Package items is the store behind a memcached cache: values on flash, and
// only an index in memory, after Goto et al.
//
// Each change appends a record to a log, with the finished text reply in it. The
// log lies verbatim in a map of its own, so it has the array's parity, journal,
// rebuild and scrub, and a read can still go straight to its bytes on a drive.
// A cleaner takes records off the head: it drops the dead, and appends the live
// again unless the cache is full and they have not been read.
//
// An image of the index is saved at Close, and for a durable store every so
// often, so that a start replays little of the log. Any other store begins empty
// after a crash: any of its keys may have had a later value that was lost.
package items

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Limits.
const (
	MaxKey   = 250
	MaxValue = 1 << 20
	MinSize  = 16 << 20
	MaxSize  = 2 << 40
	// MaxRoom is the longest record, as the index rounds it, in whole blocks.
	MaxRoom = MaxValue + 32<<10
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
}

// Room returns n bytes for one record, at most MaxRoom. It may be called again, and may then reuse them.
type Room func(n int) []byte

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
// Locks are taken in the order of the fields, and then a shard's or the log's.
type Store struct {
	config Config
	secret secret
	index  index
	log    log

	// keeping is held while the log's head or the header changes.
	keeping sync.Mutex
	header  header       // guarded by log.writing
	imaged  atomic.Int64 // its replayFrom
	// world is held for writing to empty the store, and for reading by every change.
	world sync.RWMutex
	keys  [keyLocks]sync.Mutex

	started atomic.Bool // this run has made a change
	cas     casCounter

	// The cleaner works towards goal, and changes wait by size. That follows it down, so that none waits out a whole shrinking.
	size, goal atomic.Int64
	clearAt    atomic.Int64 // Unix seconds, or zero
	cleaner    cleaner
	closed     atomic.Bool
	workers    sync.WaitGroup

	stored, evicted, reclaimed, damaged atomic.Int64
}

// keyLocks is enough that two changes seldom wait for each other's read.
const keyLocks = 1024

// Stats counts since Open, but for the first three.
type Stats struct {
	// Items includes those that have expired unnoticed. Bytes is their records.
	Items, Bytes, IndexBytes int64
	// Stored were put, Evicted were dropped alive, Reclaimed had expired, and Damaged could not be read.
	Stored, Evicted, Reclaimed, Damaged int64
}

// Stats returns the present figures.
func (s *Store) Stats() Stats {
	return Stats{
		s.index.count.Load(), s.index.bytes.Load(), s.index.memory.Load(),
		s.stored.Load(), s.evicted.Load(), s.reclaimed.Load(), s.damaged.Load(),
	}
}

// Resize changes the size. If that is less, the cleaner evicts down to it.
func (s *Store) Resize(size int64) {
	s.goal.Store(size)
	s.cleaner.wake()
}

func (s *Store) now() uint32 { return uint32(s.config.Now().Unix()) }

func (it *Item) expired(now uint32) bool { return it.Expires != 0 && it.Expires <= now }

// surelyExpired asks for the time only about an item that seems to have expired.
func (s *Store) surelyExpired(it *Item, now uint32) bool {
	return it.expired(now) && int64(it.Expires) <= s.config.Earliest().Unix()
}

// Get returns a key's item. If use is set, that counts as a read of it.
func (s *Store) Get(key []byte, room Room, use bool) (item Item, found bool, err error) {
	now := s.now()
	if err := s.clearIfDue(now); err != nil {
		return Item{}, false, err
	}
	return s.get(s.secret.hash(key), key, room, now, use)
}

// Use counts as a read of a key, without one.
func (s *Store) Use(key []byte) { s.index.find(s.secret.hash(key), s.now(), true) }

func (s *Store) get(h hash, key []byte, room Room, now uint32, use bool) (Item, bool, error) {
	for {
		e, found := s.index.find(h, now, use)
		if !found {
			return Item{}, false, nil
		}
		r, err := s.log.read(e, room)
		switch {
		case err == nil && string(r.key) != string(key):
			return Item{}, false, nil
		case err == nil && r.expired(now):
			if s.surelyExpired(&r.Item, now) && s.index.drop(h, e) {
				s.reclaimed.Add(1)
			}
			return Item{}, false, nil
		case err == nil:
			r.Fetched, r.Idle = e.fetched(), e.idle(now)
			return r.Item, true, nil
		case s.index.holds(h, e): // so the cleaner has not just taken it from under us
			s.damaged.Add(1)
			return Item{}, false, err
		}
	}
}

// Verdict is what Update is to do.
type Verdict uint8

// The verdicts.
const (
	Leave Verdict = iota
	// Put stores a new item. Amend does too, but as the same item: it still counts as read if it was.
	Put
	Amend
	Remove
)

// Update changes a key according to what it holds. Decide gets the item, or the
// zero Item, and may change it; it is called once, and must not wait.
// On a durable store, the change may be acknowledged after Sync.
func (s *Store) Update(key []byte, room Room, decide func(item *Item, found bool) Verdict) (cas uint64, err error) {
	// Room may wait for memory that others hold while they wait for the key, so it is asked first.
	needed := func() int { return base.AlignUp(s.Length(key)) + base.BlockSize }
	for err = errGrown; errors.Is(err, errGrown); {
		memory := room(needed())
		cas, err = s.change(key, func(h hash, now uint32) (Item, Verdict, error) {
			if needed() > len(memory) {
				return Item{}, Leave, errGrown
			}
			item, found, err := s.get(h, key, func(n int) []byte { return memory[:n] }, now, false)
			if err != nil {
				return item, Leave, err
			}
			verdict := decide(&item, found)
			if !found && verdict == Leave && s.Length(key) > 0 {
				verdict = Remove // it is hidden, and must not come back after a delete that found nothing
			}
			return item, verdict, nil
		})
	}
	return cas, err
}

var errGrown = errors.New("the item has outgrown the room for it")

// Set is Update that does not read.
func (s *Store) Set(key []byte, item Item) (cas uint64, err error) {
	return s.change(key, func(hash, uint32) (Item, Verdict, error) { return item, Put, nil })
}

// Delete is Update that does not read.
func (s *Store) Delete(key []byte) error {
	_, err := s.change(key, func(hash, uint32) (Item, Verdict, error) { return Item{}, Remove, nil })
	return err
}

func (s *Store) change(key []byte, decide func(hash, uint32) (Item, Verdict, error)) (uint64, error) {
	if len(key) == 0 || len(key) > MaxKey {
		return 0, fmt.Errorf("a key has 1 to %d bytes, not %d", MaxKey, len(key))
	}
	now, h := s.now(), s.secret.hash(key)
	if err := errors.Join(s.start(), s.clearIfDue(now)); err != nil {
		return 0, err
	}
	noRoom := cmp.Or(s.awaitRoom(), s.config.Map.Admit(base.BlockSize)) // which stops a put, and nothing else
	s.world.RLock()
	defer s.world.RUnlock()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	lock := &s.keys[h%keyLocks]
	lock.Lock()
	defer lock.Unlock()
	switch item, verdict, err := decide(h, now); {
	case err != nil || verdict == Leave:
		return item.CAS, err
	case verdict == Remove:
		return 0, s.remove(h, key)
	case noRoom != nil:
		return 0, noRoom
	default:
		return s.put(h, key, &item, now, verdict == Amend)
	}
}

func (s *Store) put(h hash, key []byte, item *Item, now uint32, amended bool) (cas uint64, err error) {
	if len(item.Value) > MaxValue || item.Marks >= tombstone {
		return 0, fmt.Errorf("a value has at most %d bytes and seven marks, not %d and %b", MaxValue, len(item.Value), item.Marks)
	}
	if item.CAS == 0 {
		if item.CAS, err = s.cas.next(s.config.Generation); err != nil {
			return 0, err
		}
	}
	if item.expired(now) {
		return item.CAS, s.remove(h, key)
	}
	at, length, err := s.log.append(key, item)
	if err != nil {
		return 0, err
	}
	s.index.put(h, at, length, now, amended)
	if !amended {
		s.stored.Add(1)
	}
	return item.CAS, nil
}

func (s *Store) remove(h hash, key []byte) error {
	if _, found := s.index.find(h, 0, false); found && s.config.Durable {
		if _, _, err := s.log.append(key, &Item{Marks: tombstone}); err != nil {
			return err
		}
	}
	s.index.remove(h)
	return nil
}

// Sync returns once every change so far is as safe as the store promises.
func (s *Store) Sync() error {
	if !s.config.Durable {
		return nil
	}
	return s.log.flush()
}

// casCounter hands out CAS values from ranges that are reserved on the drives.
type casCounter struct {
	mu        sync.Mutex
	last, end uint64
}

func (c *casCounter) next(generation func() (uint64, error)) (uint64, error) {
	const rangeBits = 40
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.last == c.end {
		g, err := generation()
		if err != nil {
			return 0, err
		}
		c.last, c.end = g<<rangeBits, (g+1)<<rangeBits
	}
	c.last++
	return c.last, nil
}
