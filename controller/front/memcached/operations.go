package memcached

import (
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

// An outcome is what came of an operation, for each protocol to put in its own words.
type outcome uint8

const (
	done outcome = iota
	notFound
	exists
	notStored
	// The rest are errors.
	notNumeric
	tooLarge
	noSpace
	failed
	outcomes
)

// The marks of an item.
const (
	markStale     = 1 << iota
	markWon       // some client has been told to refresh it
	markBinaryKey // its key was given in base64
)

func (c *connection) failure(err error) outcome {
	c.server.warn("a command failed", "cause", err)
	if errors.Is(err, engine.ErrFull) {
		c.count(storeNoMemory)
		return noSpace
	}
	c.count(storeFailures)
	return failed
}

// fetch reads a key into c.item.
func (c *connection) fetch(key []byte, use bool) outcome {
	item, found, err := c.store.Get(key, c.room, use, c.readAhead(key))
	switch c.item = item; {
	case err != nil:
		return c.failure(err)
	case !found:
		return notFound
	}
	return done
}

// fetchDirect attaches a key's stored reply by direct transfer, if that is wanted and can be done.
func (c *connection) fetchDirect(key []byte) bool {
	if way := c.server.policy.Load().DirectTransfer; way == "never" || way != "always" && c.store.Length(key) < minDirect {
		return false
	}
	conduit := c.shared.borrowConduit()
	if conduit == nil {
		return false
	}
	length := c.store.GetDirect(key, c.room, conduit)
	if release(&c.record); length == 0 {
		c.shared.returnConduit(conduit)
		return false
	}
	c.conduit, c.attachedAt = conduit, len(c.out)
	c.count(directTransfers)
	c.counts[bytesWritten].Add(int64(length))
	if c.ahead != nil {
		c.ahead.covers = max(0, c.ahead.covers-1)
	}
	return true
}

// update changes a key atomically, and leaves in c.item what decide did.
func (c *connection) update(key []byte, decide func(item *items.Item, found bool) (items.Verdict, outcome)) (result outcome) {
	release(&c.record)
	c.unsynced = true
	cas, err := c.store.Update(key, c.room, func(item *items.Item, found bool) (verdict items.Verdict) {
		verdict, result = decide(item, found)
		c.item = *item
		return verdict
	})
	if c.item.CAS = cas; err != nil {
		return c.failure(err)
	}
	return result
}

// touch is fetch that also sets the expiry.
func (c *connection) touch(key []byte, expires uint32) outcome {
	result := c.update(key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		switch {
		case !found:
			return items.Leave, notFound
		case item.Expires == expires:
			return items.Leave, done
		}
		item.Expires = expires
		return items.Amend, done
	})
	c.store.Use(key)
	return c.score(result, touchHits, touchMisses)
}

// remove deletes a key if it has the given CAS, or whatever it has if that is nil.
func (c *connection) remove(key []byte, cas *uint64) outcome {
	result := c.update(key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		switch {
		case !found:
			return items.Leave, notFound
		case cas != nil && *cas != item.CAS:
			return items.Leave, exists
		}
		return items.Remove, done
	})
	if result == failed && cas == nil && c.store.Delete(key) == nil { // what cannot be read can still go
		result = done
	}
	return c.score(result, deleteHits, deleteMisses)
}

// clear empties the cache at a Unix time, or now if that is zero.
func (c *connection) clear(at uint32) outcome {
	c.count(cmdFlush)
	c.unsynced = true
	if err := c.store.Clear(time.Unix(int64(at), 0)); err != nil {
		return c.failure(err)
	}
	return done
}

// An adjustment is an increment or a decrement.
type adjustment struct {
	delta uint64
	down  bool
	// cas must be the item's, unless it is zero.
	cas uint64
	// create makes a missing item, with the initial number.
	create  bool
	initial uint64
	// finish is given the item before it is stored. It may be nil.
	finish func(item *items.Item, created bool)
}

// adjust returns the new number.
func (c *connection) adjust(key []byte, a adjustment) (number uint64, result outcome) {
	created := false
	result = c.update(key, func(item *items.Item, found bool) (items.Verdict, outcome) {
		old, numeric := parseUnsigned(item.Value, math.MaxUint64)
		switch {
		case !found && !a.create:
			return items.Leave, notFound
		case !found:
			number, created = a.initial, true
		case a.cas != 0 && a.cas != item.CAS && len(item.Value) > 0:
			return items.Leave, exists
		case !numeric:
			return items.Leave, notNumeric
		case a.down:
			number = old - min(old, a.delta)
		default:
			number = old + a.delta
		}
		verdict := writeNumber(item, strconv.AppendUint(c.digits[:0], number, 10))
		if a.finish != nil {
			a.finish(item, created)
		}
		return verdict, done
	})
	switch {
	case created:
	case a.down:
		c.score(result, decrHits, decrMisses)
	default:
		c.score(result, incrHits, incrMisses)
	}
	return number, result
}

// writeNumber pads a number that has got shorter with spaces, as memcached does.
func writeNumber(item *items.Item, digits []byte) items.Verdict {
	if item.CAS = 0; len(digits) > len(item.Value) {
		item.Value, item.Marks = digits, 0
		return items.Put
	}
	for i := copy(item.Value, digits); i < len(item.Value); i++ {
		item.Value[i] = ' '
	}
	return items.Amend
}
