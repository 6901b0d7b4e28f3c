package items

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

func (r *rig) fillArray() {
	chunk := make([]byte, 256<<10)
	for at := int64(mapEnd); r.config.Map.Admit(int64(len(chunk))) == nil; at += int64(len(chunk)) {
		must(r.t, r.config.Map.WriteVerbatim(chunk, at, false))
	}
	for r.config.Map.Admit(engine.BlockSize) == nil {
		r.set(1000+int(r.Stats().Events[Stored]), 30000)
	}
}

func TestDeadRecordsDoNotFillTheArray(t *testing.T) {
	r := newRig(t, simulated(), false)
	usable := r.engine.Status().UsableBytes
	r.Resize(usable)
	for n := range int(usable) * 3 / 2 / 30000 {
		r.set(n%10, 30000)
	}
}

func TestAFullArrayRefusesOnlyPuts(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		r.Resize(MaxSize)
		for n := range 100 {
			r.set(n, 1000)
		}
		r.fillArray()
		if _, err := r.Set(key(0), Item{}); !errors.Is(err, engine.ErrFull) {
			t.Fatal(err)
		}
		must(t, errors.Join(r.Delete(key(99)), r.Sync()))
		if r.reopen(); r.count(100, 1000) != 99 {
			t.Errorf("%+v", r.Stats())
		}
	})
}

func TestChangesGoOnWhenEverythingIsRead(t *testing.T) {
	r := newRig(t, simulated(), false)
	const keys, size = 300, 30000
	var reader sync.WaitGroup
	done := make(chan struct{})
	reader.Go(func() {
		for n := 0; ; n++ {
			select {
			case <-done:
				return
			default:
				r.Use(key(n % keys))
			}
		}
	})
	for n := range keys {
		r.set(n, size)
	}
	close(done)
	if reader.Wait(); r.log.Tail() > keys*size*(105+copyPercent)/100+testSize/creditPart {
		t.Errorf("%d bytes were written", r.log.Tail())
	}
}

func TestWhatWasSeenToBeEvictedStaysGoneAfterACrash(t *testing.T) {
	r := newRig(t, simulated(), true)
	for n := range 1500 {
		r.set(n, 1000)
	}
	must(t, r.Delete(key(1))) // which finds nothing, and writes nothing
	if r.restart(); r.count(400, 1000) > 0 || !r.has(1499, 1000) {
		t.Errorf("%+v", r.Stats())
	}
}

func TestAStoreThatHasBeenEmptiedEvictsNothing(t *testing.T) {
	r := newRig(t, simulated(), false)
	for n := range 3000 {
		r.set(n, 1000)
		r.Use(key(n)) // so that the credit is spent
	}
	must(t, r.Clear(time.Time{}))
	for n := range 100 {
		r.set(n, 100)
	}
	if r.churn(); r.count(100, 100) != 100 {
		t.Errorf("%+v", r.Stats())
	}
}

func TestAClearCallsOffTheEvictionThatWasDue(t *testing.T) {
	r := newRig(t, simulated(), false)
	r.set(0, 1000)
	r.keeping.Lock()
	for n := 1; !r.full(); n++ {
		r.set(n, 1000)
	}
	r.cleaner.wake()
	time.Sleep(50 * time.Millisecond) // for the cleaner to see a full store, and wait for the lock
	must(t, r.clear())
	for n := range 100 {
		r.set(n, 100)
	}
	r.keeping.Unlock()
	if r.churn(); r.count(100, 100) != 100 {
		t.Errorf("%+v", r.Stats())
	}
}

func TestSyncWaitsForAClearThatTookItsChanges(t *testing.T) {
	r := newRig(t, simulated(), true)
	r.set(0, 10)
	synced := make(chan error, 1)
	must(t, r.log.Reset(func(itemlog.Position) error {
		go func() { synced <- r.Sync() }()
		if time.Sleep(50 * time.Millisecond); len(synced) > 0 {
			t.Error("the change was acknowledged before the old value was erased")
		}
		return nil
	}))
	must(t, <-synced)
}

func TestUpdateWaitsForMemoryOutsideItsLock(t *testing.T) {
	r, pool := newRig(t, simulated(), false), buffer.NewPool(64<<10)
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for range 10 {
				held := pool.Get(1)
				_, err := r.Update(key(0), func(n int) []byte {
					held.Release()
					held = pool.Get(n)
					return held.Bytes
				}, func(item *Item, _ bool) Verdict {
					item.Value = append(item.Value, make([]byte, 1000)...)
					return Put
				})
				if held.Release(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	if clients.Wait(); r.Length(key(0)) < 80000 {
		t.Errorf("the record has %d bytes", r.Length(key(0)))
	}
}

func TestTheCleanerOutwaitsDamageAndThenPassesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, simulated(), true)
		for n := range 500 {
			r.set(n, 1000)
		}
		must(t, r.Sync())
		must(t, r.config.Map.Unmap(logArea, engine.BlockSize, true))
		r.Resize(testSize / 4)
		if time.Sleep(2 * retryAfter); r.Stats().Items != 500 {
			t.Fatalf("it did not wait: %+v", r.Stats())
		}
		time.Sleep(maxStrikes * retryAfter)
		if s := r.Stats(); s.Events[Damaged] != 4 || s.Bytes > testSize/4 || !r.has(499, 1000) {
			t.Errorf("%+v", s)
		}
	})
}
