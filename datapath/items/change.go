package items

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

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
		cas, err = s.change(key, func(h keyindex.Hash, now uint32) (Item, Verdict, error) {
			if needed() > len(memory) {
				return Item{}, Leave, errGrown
			}
			item, found, err := s.get(h, key, func(n int) []byte { return memory[:n] }, now, false, nil)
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
	return s.change(key, func(keyindex.Hash, uint32) (Item, Verdict, error) { return item, Put, nil })
}

// Delete is Update that does not read.
func (s *Store) Delete(key []byte) error {
	_, err := s.change(key, func(keyindex.Hash, uint32) (Item, Verdict, error) { return Item{}, Remove, nil })
	return err
}

func (s *Store) change(key []byte, decide func(keyindex.Hash, uint32) (Item, Verdict, error)) (uint64, error) {
	if len(key) == 0 || len(key) > MaxKey {
		return 0, fmt.Errorf("a key has 1 to %d bytes, not %d", MaxKey, len(key))
	}
	now, h := s.now(), s.secret.Hash(key)
	if err := errors.Join(s.start(), s.clearIfDue(now)); err != nil {
		return 0, err
	}
	noRoom := cmp.Or(s.awaitRoom(), s.config.Map.Admit(base.BlockSize)) // which stops a put, and nothing else
	s.world.RLock()
	defer s.world.RUnlock()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	defer s.lockKey(h).Unlock()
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

func (s *Store) put(h keyindex.Hash, key []byte, item *Item, now uint32, amended bool) (cas uint64, err error) {
	if len(item.Value) > MaxValue || item.Marks >= itemlog.Tombstone {
		return 0, fmt.Errorf("a value has at most %d bytes and seven marks, not %d and %b", MaxValue, len(item.Value), item.Marks)
	}
	if item.CAS == 0 {
		if item.CAS, err = s.cas.next(s.config.Generation); err != nil {
			return 0, err
		}
	}
	if expired(item.Expires, now) {
		return item.CAS, s.remove(h, key)
	}
	place, err := s.log.Append(&itemlog.Heading{Key: key, Flags: item.Flags, Expires: item.Expires, CAS: item.CAS, Marks: item.Marks}, item.Value)
	if err != nil {
		return 0, err
	}
	s.index.Put(h, place, item.Expires, now, amended)
	s.cleaner.judge.set.Add(int64(place.Length))
	s.tally.count(Stored, !amended)
	return item.CAS, nil
}

func (s *Store) remove(h keyindex.Hash, key []byte) error {
	if _, found := s.index.Find(h); found && s.config.Durable {
		if _, err := s.log.Append(&itemlog.Heading{Key: key, Marks: itemlog.Tombstone}, nil); err != nil {
			return err
		}
	}
	s.index.Remove(h)
	return nil
}

// Sync returns once every change so far is as safe as the store promises.
func (s *Store) Sync() error {
	if !s.config.Durable {
		return nil
	}
	if err := s.log.Flush(); err != nil {
		return err
	}
	return s.start() // the changes may have gone with a Clear that then failed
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
