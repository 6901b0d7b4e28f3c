package sim

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

const (
	cacheKeys  = 24
	cacheChunk = 4 << 10
	maxSectors = 6 // of a value
	// roomySize holds every key at its largest, so nothing may be evicted. tightSize does not.
	roomySize, tightSize = 80 << 10, 24 << 10
)

// cacheModel is a memcached store, and what each of its keys may hold. One client uses it.
type cacheModel struct {
	*items.Store
	id             engine.MapID
	durable, tight bool
	// may lists a key's last acknowledged value and those sent since. Zero is a miss.
	may         [cacheKeys][]content
	generations atomic.Uint64
	lastCAS     uint64
}

func valueOf(c content) []byte {
	value := make([]byte, sectorSize)
	c.fill(value)
	return bytes.Repeat(value, 1+int(c)%maxSectors)
}

func keyName(key int) []byte { return fmt.Append(nil, "key", key) }

func (s *scenario) createCaches(random *rand.Rand) {
	for _, durable := range []bool{false, true} {
		c := &cacheModel{durable: durable, tight: random.IntN(3) == 0}
		for key := range c.may {
			c.may[key] = []content{0}
		}
		if s.engine.Update(func(t *engine.Txn) error { c.id = t.CreateMap(1 << 41); return nil }) == nil {
			s.caches = append(s.caches, c)
		}
	}
}

func (s *scenario) openCache(c *cacheModel) (err error) {
	config := items.Config{
		Size: roomySize, Durable: c.durable, Chunk: cacheChunk, Budget: &items.Budget{Limit: 1 << 30},
		Generation: func() (uint64, error) { return c.generations.Add(1), nil },
	}
	if c.tight {
		config.Size = tightSize
	}
	if config.Map, err = s.engine.Map(c.id); err == nil {
		c.Store, err = items.Open(config)
	}
	return err
}

// useCache runs a cache from its opening after a cut until the next, with clean restarts between.
func (s *scenario) useCache(c *cacheModel, random *rand.Rand) {
	err := s.openCache(c)
	for key := 0; key < cacheKeys && err == nil; key++ {
		if !c.durable {
			c.may[key] = append(c.may[key], 0)
		}
		err = c.get(key, true)
	}
	for commands := 100; commands > 0 && err == nil && !s.power.IsOff(); commands-- {
		s.totals.cacheCommands.Add(1)
		switch key, roll := random.IntN(cacheKeys), random.IntN(100); {
		case roll < 55:
			err = c.change(key, content(sectorsPerBlock*s.blocksMade.Add(1))+content(roll%sectorsPerBlock), roll%2 == 0)
		case roll < 65:
			err = c.change(key, 0, roll%2 == 0)
		case roll < 66:
			err = c.clear()
		case roll < 68:
			if err = c.Close(); err == nil {
				err = s.openCache(c)
			}
		default:
			err = c.get(key, false)
		}
	}
	if c.Store != nil {
		c.Discard()
	}
	if !errors.Is(err, engine.ErrFull) {
		s.excuse(err)
	}
}

// get takes what a key holds after a recovery to be settled.
func (c *cacheModel) get(key int, recovered bool) error {
	item, found, err := c.Get(keyName(key), func(n int) []byte { return make([]byte, n) }, true, nil)
	if err != nil {
		return err
	}
	got := content(item.Flags)
	if found && !bytes.Equal(item.Value, valueOf(got)) || !slices.Contains(c.may[key], got) && (found || !c.tight) {
		return fmt.Errorf("key %d of a cache (durable: %t) holds %d, not one of %v: %w", key, c.durable, got, c.may[key], errWrongBytes)
	}
	if recovered && (found || !c.tight) {
		c.may[key] = []content{got}
	}
	return nil
}

// change sets a key, or with zero deletes it, either blindly or by way of reading it.
func (c *cacheModel) change(key int, to content, reading bool) (err error) {
	c.may[key] = append(c.may[key], to)
	next, cas := items.Item{Value: valueOf(to), Flags: uint32(to)}, uint64(0)
	switch {
	case reading:
		cas, err = c.Update(keyName(key), func(n int) []byte { return make([]byte, n) }, func(item *items.Item, found bool) items.Verdict {
			if *item = next; to != 0 {
				return items.Put
			} else if found {
				return items.Remove
			}
			return items.Leave
		})
	case to == 0:
		err = c.Delete(keyName(key))
	default:
		cas, err = c.Set(keyName(key), next)
	}
	if err == nil && to != 0 {
		if cas <= c.lastCAS {
			return fmt.Errorf("CAS %d came after %d: %w", cas, c.lastCAS, errWrongBytes)
		}
		c.lastCAS = cas
	}
	if err == nil {
		err = c.Sync()
	}
	if err == nil {
		c.may[key] = []content{to}
	}
	return err
}

func (c *cacheModel) clear() error {
	err := c.Clear(time.Time{})
	for key := range c.may {
		if c.may[key] = append(c.may[key], 0); err == nil {
			c.may[key] = []content{0}
		}
	}
	return err
}
