package pagecache

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

const pageSize = 4096

// get reports whether a page was in the cache.
func get(t *testing.T, c *Cache[Key], key Key, size int) (hit bool) {
	hit = true
	value, err := c.Get(key, func() (Key, int, error) { hit = false; return key, size, nil })
	if value != key || err != nil {
		t.Fatalf("asked for %v, got %v, %v", key, value, err)
	}
	return hit
}

func TestCacheStaysWithinItsLimit(t *testing.T) {
	const limit = 1 << 20
	sizeOf := func(key Key) int { return int(key.Name*131+key.Version) % (2 * pageSize) }
	c, random := New[Key](limit), rand.New(rand.NewPCG(1, 0))
	for range 50 {
		for range 500 {
			key := Key{random.Uint64N(500), random.Uint64N(2)}
			get(t, c, key, sizeOf(key))
		}
		held := 0
		for i := range c.shards {
			for key := range c.shards[i].entries {
				held += sizeOf(key) + entryOverhead
			}
		}
		if held > limit || held < limit/2 {
			t.Fatalf("the cache holds %d bytes of its %d", held, limit)
		}
	}
}

// Between two uses of the working set comes a scan that would push all of it out of an LRU cache.
func TestScanLeavesTheWorkingSet(t *testing.T) {
	const capacity, hot = 1024, 256
	c, scanned := New[Key](capacity*(pageSize+entryOverhead)), uint64(hot)
	for round := range 10 {
		hits := 0
		for name := range uint64(hot) {
			if get(t, c, Key{Name: name}, pageSize) {
				hits++
			}
		}
		if round == 0 {
			continue
		}
		if hits < hot*9/10 {
			t.Fatalf("round %d: %d hits of %d", round, hits, hot)
		}
		for range 2 * capacity {
			get(t, c, Key{Name: scanned}, pageSize)
			scanned++
		}
	}
}

func TestMissesShareOneLoadAndFailuresAreNotKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, failure, proceed := New[Key](1<<20), errors.New("unreadable"), make(chan struct{})
		var loads, failures atomic.Int32
		for range 5 {
			go func() {
				_, err := c.Get(Key{}, func() (Key, int, error) { loads.Add(1); <-proceed; return Key{}, 0, failure })
				if errors.Is(err, failure) {
					failures.Add(1)
				}
			}()
		}
		synctest.Wait()
		close(proceed)
		if synctest.Wait(); loads.Load() != 1 || failures.Load() != 5 {
			t.Fatalf("%d loads, %d failures", loads.Load(), failures.Load())
		}
		if get(t, c, Key{}, pageSize) || !get(t, c, Key{}, pageSize) {
			t.Fatal("want a miss and then a hit")
		}
	})
}
