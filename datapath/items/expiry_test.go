package items

import (
	"testing"
	"time"
)

const (
	rightTime, yearAhead = 1e9, 1e9 + 365*24*3600
	expiringKeys         = 100
)

// fillWithExpiring stores items that last an hour, and then has the store doubt any later time.
func (r *rig) fillWithExpiring() {
	r.config.Earliest = func() time.Time { return time.Unix(rightTime, 0) }
	r.reopen()
	for n := range expiringKeys {
		_, err := r.Set(key(n), Item{Value: r.value(n, 100), Flags: uint32(n), Expires: rightTime + 3600})
		must(r.t, err)
	}
}

// restart is a crash if the store outlives one, so that its log is replayed.
func (r *rig) restart() {
	if !r.config.Durable {
		r.reopen()
		return
	}
	must(r.t, r.Sync())
	r.Discard()
	r.open()
}

// churn overwrites one key until the cleaner has passed over all that was there.
func (r *rig) churn() {
	for end := r.log.Tail(); r.log.Head() < end; {
		r.set(expiringKeys, 10_000)
	}
}

func TestAClockThatIsAheadHidesItemsAndDestroysNone(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		r.fillWithExpiring()
		r.clock.Store(yearAhead)
		if r.restart(); r.count(expiringKeys, 100) != 0 {
			t.Fatal("an expired item was returned")
		}
		r.churn()
		_, err := r.Update(key(0), fresh, func(*Item, bool) Verdict { return Leave }) // a delete that finds nothing
		must(t, err)
		r.clock.Store(rightTime)
		if r.restart(); r.has(0, 100) || r.count(expiringKeys, 100) != expiringKeys-1 {
			t.Fatalf("%d are back, and the deleted one: %v", r.count(expiringKeys, 100), r.has(0, 100))
		}
	})
}

func TestHiddenItemsGoOnceTheTimeIsSureOrTheCacheIsFull(t *testing.T) {
	for name, then := range map[string]func(*rig){
		"sure": func(r *rig) {
			r.config.Earliest = r.config.Now
			r.reopen()
			r.churn()
		},
		"full": func(r *rig) {
			for n := range 2 * testSize / 10_000 {
				r.set(expiringKeys+n, 10_000)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, simulated(), true)
			r.fillWithExpiring()
			r.clock.Store(yearAhead)
			then(r)
			if r.clock.Store(rightTime); r.count(expiringKeys, 100) > 0 || r.Stats().Events[Reclaimed] == 0 {
				t.Fatalf("%d are left: %+v", r.count(expiringKeys, 100), r.Stats())
			}
		})
	}
}

func TestExpiredItemsLeaveUnaskedAfterARestart(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		r.set(0, 100)
		for n := 1; n < 900; n++ {
			_, err := r.Set(key(n), Item{Value: r.value(n, 1000), Expires: rightTime + 60})
			must(t, err)
		}
		r.reopen()
		r.clock.Add(60)
		r.cleaner.wake()
		r.await("the space", func() bool { return r.Stats().Items == 1 && r.log.Size() < 5*testChunk })
		r.restart()
		if r.await("the sweep", func() bool { return r.Stats().Items == 1 }); !r.has(0, 100) {
			t.Errorf("%+v", r.Stats())
		}
	})
}

func TestAHiddenItemThatIsDeletedFromAFullStoreStaysDeleted(t *testing.T) {
	r := newRig(t, simulated(), true)
	for n := range 90 {
		r.set(1000+n, 10_000)
	}
	r.fillWithExpiring()
	r.clock.Store(yearAhead)
	for n := 0; r.Stats().Events[Evicted] == 0; n++ {
		r.set(2000+n, 10_000)
	}
	must(t, r.Delete(key(0)))
	must(t, r.Sync())
	r.clock.Store(rightTime)
	if r.restart(); r.has(0, 100) {
		t.Error("it is back")
	}
}
