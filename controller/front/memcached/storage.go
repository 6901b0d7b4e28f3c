package memcached

import "github.com/basalt-storage/basalt/datapath/items"

type mode uint8

const (
	modeSet mode = iota
	modeAdd
	modeReplace
	modeAppend
	modePrepend
	modeSwap
)

// A storage is a command that carries a value.
type storage struct {
	mode mode
	item items.Item
	// cas must be the old item's for a swap, and unless it is zero for an append or prepend.
	cas uint64
	// invalidate lets a swap with an earlier CAS through, as a stale item.
	invalidate bool
	// create has an append or prepend make a missing item.
	create bool
}

// put leaves the new item in c.item.
func (c *connection) put(key []byte, s storage) outcome {
	c.count(cmdSet)
	if s.mode == modeSet {
		return c.set(key, s.item)
	}
	if s.joins() {
		c.extra = len(s.item.Value)
	}
	result := c.update(key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		if result := s.check(item, found); result != done {
			return items.Leave, result
		}
		*item = s.applyTo(item, found, c.recordMemory())
		return items.Put, done
	})
	if c.extra = 0; s.mode == modeSwap && c.score(result, casHits, casMisses) == exists {
		c.count(casBadval)
	}
	return result
}

func (c *connection) set(key []byte, item items.Item) outcome {
	var err error
	c.item, c.unsynced = item, true
	if c.item.CAS, err = c.store.Set(key, item); err != nil {
		c.forget(key)
		return c.failure(err)
	}
	return done
}

// forget follows a set that failed: the client holds that the old value is out of date.
func (c *connection) forget(key []byte) {
	c.unsynced = true
	if err := c.store.Delete(key); err != nil {
		c.server.warn("the old value outlives a failed set", "cause", err)
	}
}

// refuseLarge passes over a value that is too long, and what follows it.
func (c *connection) refuseLarge(key []byte, length int, replaces bool) outcome {
	c.count(storeTooLarge)
	if c.discard = length; replaces {
		c.forget(key)
	}
	return tooLarge
}

func (s *storage) joins() bool { return s.mode == modeAppend || s.mode == modePrepend }

func (s *storage) check(old *items.Item, found bool) outcome {
	switch {
	case s.mode == modeSwap && !found:
		return notFound
	case s.mode == modeSwap && s.cas != old.CAS && (!s.invalidate || s.cas == 0 || s.cas > old.CAS):
		return exists
	case s.mode == modeAdd && found, s.mode == modeReplace && !found, s.joins() && !found && !s.create:
		return notStored
	case s.joins() && found && s.cas != 0 && s.cas != old.CAS:
		return exists
	case s.joins() && len(old.Value)+len(s.item.Value) > items.MaxValue:
		return notStored
	}
	return done
}

// applyTo may use memory, in which the old value lies.
func (s *storage) applyTo(old *items.Item, found bool, memory []byte) items.Item {
	item := s.item
	switch {
	case s.mode == modeSwap && s.cas != old.CAS:
		item.Expires = old.Expires
		item.Marks |= markStale | old.Marks&markWon
	case s.joins() && found:
		oldAt, newAt := 0, len(old.Value)
		if s.mode == modePrepend {
			oldAt, newAt = len(item.Value), 0
		}
		joined := memory[:len(old.Value)+len(item.Value)]
		copy(joined[oldAt:], old.Value)
		copy(joined[newAt:], item.Value)
		item = items.Item{Value: joined, Flags: old.Flags, Expires: old.Expires, CAS: item.CAS}
	}
	return item
}
