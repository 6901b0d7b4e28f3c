package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A filler sets numbered keys, whose values follow from their numbers.
type filler struct {
	*scene
	client *memcache.Client
	text   []byte
	size   int
}

func (s *scene) newFiller(cacheSize int64, valueSize int, durable bool) *filler {
	address, err := s.CreateCache(s.ctx, "web", cacheSize, durable)
	s.ok(err)
	stream, err := realdata.New(realdata.Options{})
	s.ok(err)
	f := &filler{s, (&cacheUser{address: address}).connect(), make([]byte, 1<<20+valueSize), valueSize}
	stream.Fill(f.text, 0)
	s.t.Cleanup(func() { f.client.Close() })
	return f
}

func (f *filler) value(n int) []byte { return f.text[n*61%(1<<20):][:f.size] }

func (f *filler) try(n int, lifetime int32) error {
	return f.client.Set(&memcache.Item{Key: fmt.Sprint("key", n), Value: f.value(n), Expiration: lifetime})
}

func (f *filler) set(from, to int, lifetime int32) {
	f.t.Helper()
	for n := from; n < to; n++ {
		f.ok(f.try(n, lifetime))
	}
}

func (f *filler) missing(from, to int) (missing []int) {
	f.t.Helper()
	for n := from; n < to; n++ {
		item, err := f.client.Get(fmt.Sprint("key", n))
		if errors.Is(err, memcache.ErrCacheMiss) {
			missing = append(missing, n)
		} else if f.ok(err); !bytes.Equal(item.Value, f.value(n)) {
			f.t.Fatalf("key %d has another value", n)
		}
	}
	return missing
}

func (f *filler) figures() harness.Cache {
	cache, err := f.Cache(f.ctx, "web")
	f.ok(err)
	return cache
}

// soon allows time for items to expire, and far less than a scene does.
func (s *scene) soon(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("%s never came: %+v", what, s.array())
		}
	}
}

func TestAFullCacheEvictsTheOldestAndWritesLittle(t *testing.T) {
	t.Parallel()
	const calmSets = 200
	f, count := serve(t).newFiller(16<<20, 1000, false), 0
	for ; f.figures().Evictions == 0; count += 100 {
		f.set(count, count+100, 0)
	}
	before := f.collect(false).DriveWrittenBytes
	for range calmSets {
		f.set(count, count+1, 0)
		count++
		time.Sleep(10 * time.Millisecond)
	}
	// The log is written a MiB at a time, and this may have completed one.
	if written := f.array().DriveWrittenBytes - before; written > 3*(calmSets*1000+1<<20) {
		t.Errorf("%d bytes went to the drives", written)
	}
	if gone := f.missing(0, count); len(gone) < calmSets/2 || len(gone) > 3*calmSets || gone[len(gone)-1] != len(gone)-1 {
		t.Errorf("of %d keys, these went: %d", count, gone)
	}
}

func TestExpiredItemsDoNotPushOutLiveOnes(t *testing.T) {
	t.Parallel()
	const size, burst = 16 << 20, 100 // an eighth of it
	f := serve(t).newFiller(size, size/8/burst, false)
	f.set(0, burst, 0)
	for n := 1; n <= 20; n++ {
		f.set(n*burst, (n+1)*burst, 1)
		time.Sleep(400 * time.Millisecond)
	}
	if gone := f.missing(0, burst); len(gone) > 0 || f.figures().Evictions > 0 {
		t.Errorf("%d of %d lasting keys are gone: %+v", len(gone), burst, f.figures())
	}
}

func TestACacheThatFilledTheArrayRecoversWhenItsItemsExpire(t *testing.T) {
	t.Parallel()
	s := serve(t)
	usable := s.array().UsableBytes
	s.fill("most", s.image((usable*3/4)&^(1<<20-1), realdata.Options{Seed: 1, Incompressible: 1}))
	f, count := s.newFiller(usable, 500_000, false), 0
	expiry := int32(time.Now().Add(20 * time.Second).Unix())
	for f.try(count, expiry) == nil && time.Now().Unix() < int64(expiry) {
		count++
	}
	time.Sleep(time.Until(time.Unix(int64(expiry), 0)))
	s.soon("room", func() bool { return f.try(count, 0) == nil })
	if f.set(count, count+20, 0); len(f.missing(count, count+20)) > 0 {
		t.Error("sets were lost")
	}
}

func TestACacheGivesBackTheSpaceOfWhatIsGone(t *testing.T) {
	for name, lifetime := range map[string]int32{"expired": 4, "lost in a crash": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := serve(t).newFiller(128<<20, 100_000, lifetime > 0)
			if f.set(0, 500, lifetime); lifetime == 0 {
				f.collect(false)
				f.Kill()
				f.restart()
			}
			f.soon("the space", func() bool { return f.collect(false).StoredBytes < 5<<20 })
		})
	}
}

func TestCachesThatRelease1StoredOpenWithTheirItems(t *testing.T) {
	t.Parallel()
	const lasting, all = 3000, 4000
	s := serveRelease1(t)
	f := s.newFiller(16<<20, 1000, false)
	f.set(0, lasting, 3600)
	f.set(lasting, all, 2)
	s.ok(s.Stop())
	s.upgrade()
	f.client.Close()
	s.soon("the expiry", func() bool { return len(f.missing(all-1, all)) == 1 })
	for range 2 {
		if gone := f.missing(0, all); len(gone) != all-lasting || gone[0] != lasting {
			t.Fatalf("%d keys are gone", len(gone))
		}
		for range 30 { // so that the cleaner carries them all
			f.set(all, all+500, 3600)
		}
		s.finish()
		s.restart()
		f.client.Close()
	}
}
