package controller

import (
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

const year = 365 * day

// bootWith restarts with a wall clock that is wrong by so much, and does a round of chores.
func (r *rig) bootWith(wrong time.Duration) {
	r.t.Helper()
	r.stop()
	r.wrong.Store(int64(wrong))
	r.start()
	r.after(0)
}

// jumpTo is bootWith without the restart.
func (r *rig) jumpTo(wrong time.Duration) {
	r.t.Helper()
	r.wrong.Store(int64(wrong))
	r.after(0)
}

func bothWays(t *testing.T, test func(r *rig, setClock func(wrong time.Duration))) {
	t.Run("between starts", func(t *testing.T) { r := newRig(t); test(r, r.bootWith) })
	t.Run("while running", func(t *testing.T) { r := newRig(t); test(r, r.jumpTo) })
}

func (r *rig) isIn(what string, shown time.Time, want time.Duration) {
	r.t.Helper()
	if got := shown.Sub(r.a().now()); (got - want).Abs() > 2*time.Minute {
		r.t.Fatalf("%s is shown for %v from now, not %v", what, got, want)
	}
}

func (r *rig) binHolds(want ...string) []Volume {
	r.t.Helper()
	deleted := r.a().DeletedVolumes(Cursor{}).Items
	if !slices.EqualFunc(deleted, want, func(v Volume, name string) bool { return v.Name == name }) {
		r.t.Fatalf("the bin has %+v, not %v", deleted, want)
	}
	return deleted
}

func (r *rig) clockAlertSays(words string) {
	r.t.Helper()
	alerts := r.Alerts(Cursor{}).Items
	if words == "" && len(alerts) == 0 {
		return
	}
	if words == "" || len(alerts) != 1 || alerts[0].Kind != "clock_jumped" || !strings.Contains(alerts[0].Message, words) {
		r.t.Fatalf("the alerts are %+v, and should say %q", alerts, words)
	}
}

func (r *rig) awaitScrubAfter(before *ScrubResult) {
	r.t.Helper()
	r.eventually("a scrub", func() bool { return r.Status().LastScrub != before && !r.jobs.isRunning(scrubJob) })
}

// midInterval keeps a schedule's interval from ending by itself during a test.
func (r *rig) midInterval(every time.Duration) {
	now := r.a().now()
	r.after(now.Truncate(every).Add(every + every/6).Sub(now))
}

func TestNoClockPurgesAVolumeEarlyOrLate(t *testing.T) {
	bothWays(t, func(r *rig, setClock func(time.Duration)) {
		for i, wrong := range []time.Duration{0, year, -year} {
			name := string(rune('a' + i))
			setClock(wrong)
			r.create(name, testData)
			r.ok(r.a().DeleteVolume(name, false))
			r.after(2 * time.Hour)
		}
		for _, wrong := range []time.Duration{2 * year, -2 * year, 0} {
			setClock(wrong)
			for i, v := range r.binHolds("a", "b", "c") {
				r.isIn("an expiry", v.ExpiresAt, time.Duration(18+2*i)*time.Hour)
			}
		}
		r.after(17 * time.Hour)
		r.crash()
		r.binHolds("a", "b", "c")
		r.after(2 * time.Hour)
		r.binHolds("b", "c")
		r.after(2 * time.Hour)
		r.binHolds("c")
		r.after(2 * time.Hour)
		r.binHolds()
	})
}

func TestNoClockPutsOffAScrub(t *testing.T) {
	const interval = DefaultScrubHours * time.Hour
	bothWays(t, func(r *rig, setClock func(time.Duration)) {
		setClock(year) // which may be true, so a scrub is due
		r.awaitScrubAfter(nil)
		setClock(0)
		r.isIn("the next scrub", r.Status().NextScrubAt, interval)
		r.after(interval - time.Hour)
		r.crash()
		r.isIn("the next scrub", r.Status().NextScrubAt, time.Hour)
		last := r.Status().LastScrub
		r.after(time.Hour + time.Minute)
		r.awaitScrubAfter(last)
		r.isIn("the next scrub", r.Status().NextScrubAt, interval)
	})
}

func TestAJumpOfTheClockRaisesAnAlertForADay(t *testing.T) {
	r := newRig(t)
	r.bootWith(3 * day) // a long weekend without power
	r.clockAlertSays("")
	r.bootWith(year)
	r.clockAlertSays("says that the array was off")
	r.bootWith(0)
	r.clockAlertSays("went back")
	r.jumpTo(time.Hour)
	r.crash()
	r.after(23 * time.Hour)
	r.clockAlertSays("jumped forward")
	r.after(time.Hour)
	r.clockAlertSays("")
	r.crash()
	r.clockAlertSays("")
}

func TestTheAgeIsSavedSeldomAndAtAStop(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.after(ageSaveIdle - time.Hour)
	r.ok(clockRecords.Each(r.a(), func(_ string, saved clock.Record) error {
		if saved.Last.Passed(0, time.Hour) {
			t.Error("an idle array saved its age:", saved)
		}
		return nil
	}))
	r.ok(r.a().DeleteVolume("db", false))
	r.after(ageSaveInterval / 2)
	r.crash()
	r.isIn("the expiry after a crash", r.binHolds("db")[0].ExpiresAt, UndeleteWindow)
	r.after(ageSaveInterval / 2)
	r.bootWith(0)
	r.isIn("the expiry after a stop", r.binHolds("db")[0].ExpiresAt, UndeleteWindow-ageSaveInterval/2)
	r.after(ageSaveInterval)
	r.crash()
	r.isIn("the expiry after a later crash", r.binHolds("db")[0].ExpiresAt, UndeleteWindow-3*ageSaveInterval/2)
}

func TestNoClockCostsAScheduleItsSnapshots(t *testing.T) {
	bothWays(t, func(r *rig, setClock func(time.Duration)) {
		r.midInterval(time.Hour)
		r.create("db", testData)
		r.must(r.a().CreateSchedule(ScheduleSpec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(2)}))
		r.after(time.Hour)
		r.after(time.Hour)
		before := r.snapshotNames("db")
		for _, wrong := range []time.Duration{year, -year, 2 * year, 0} {
			setClock(wrong)
		}
		if got := r.snapshotNames("db"); len(before) != 2 || !slices.Equal(got[:2], before) {
			r.t.Fatalf("%v became %v", before, got)
		}
		if r.after(time.Hour); r.snapshotNames("db")[0] != before[1] {
			r.t.Fatalf("an hour later, %v became %v", before, r.snapshotNames("db"))
		}
		if r.after(time.Hour); len(r.snapshotNames("db")) != 2 {
			r.t.Fatal("the extra ones stayed:", r.snapshotNames("db"))
		}
	})
}

func TestNoClockStopsOrFloodsASchedule(t *testing.T) {
	r := newRig(t)
	r.midInterval(time.Hour)
	r.create("db", testData)
	name := strings.Repeat("n", MaxScheduleName)
	r.must(r.a().CreateSchedule(ScheduleSpec{Name: name, Volumes: []string{"db"}, Every: "1h", Keep: new(100)}))
	expect := func(when string, snapshots int, next time.Duration) {
		t.Helper()
		s, err := r.a().Schedule(name)
		if r.ok(err); len(r.snapshotNames("db")) != snapshots {
			t.Fatalf("%s: %+v has %v", when, s, r.snapshotNames("db"))
		}
		r.isIn("the next run", s.NextAt, next)
	}
	r.after(time.Hour)
	r.wrong.Add(-int64(time.Hour))
	r.after(time.Hour)
	expect("an hour passed, and the clock stood still", 1, time.Minute)
	r.wrong.Add(-int64(2 * time.Minute))
	r.after(2 * time.Minute)
	expect("its name was taken", 2, 50*time.Minute)
	if got := r.snapshotNames("db"); !strings.HasSuffix(got[1], got[0][len(name):]+"-2") {
		t.Fatal(got)
	}
	for n := range 20 {
		r.jumpTo(time.Duration(n%2+1) * day)
	}
	expect("the clock kept jumping", 3, 30*time.Minute)
}

// These records are as the first release wrote them, under a clock that may have been wrong.
func TestRecordsWithoutAnAgeCountFromTheUpgrade(t *testing.T) {
	r := newRig(t)
	r.midInterval(time.Hour)
	r.create("old", testData)
	r.create("db", testData)
	r.must(r.a().CreateSchedule(ScheduleSpec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(3)}))
	for range 3 {
		r.after(time.Hour)
	}
	r.ok(r.a().DeleteVolume("old", false))
	a, before := r.a(), r.snapshotNames("db")
	r.ok(a.update(func(t *engine.Txn) {
		deleted, s := a.bin.named["old"][0].volumeRecord, a.schedules.Values()[0].scheduleRecord
		deleted.Deleted, deleted.DeletedAge, s.ServedAge = deleted.Deleted.Add(-year), 0, 0
		deleted.put(t)
		s.put(t)
		for _, taken := range a.volumes.Values()[0].snapshots.Values() {
			old := taken.snapshotRecord
			old.Age = 0
			snapshotRecords.put(t, old.ID.key(), old)
		}
		scrubRecords.put(t, soleRecord, scrubRecord{IntervalHours: 48, Since: a.now().Add(year)})
		clockRecords.delete(t, soleRecord)
	}))
	r.crash()
	r.after(0)
	r.clockAlertSays("went back")
	r.isIn("the expiry", r.binHolds("old")[0].ExpiresAt, UndeleteWindow)
	r.isIn("the next scrub", r.Status().NextScrubAt, 48*time.Hour)
	for gone := 1; gone < 3; gone++ {
		if r.after(time.Hour); r.snapshotNames("db")[0] != before[gone] {
			t.Fatalf("after %d hours, %v became %v", gone, before, r.snapshotNames("db"))
		}
	}
	r.after(UndeleteWindow)
	r.binHolds()
}

// A noFrontEnd is for a test that uses a cache's store directly.
type noFrontEnd struct{}

func (noFrontEnd) Serve(net.Listener)    {}
func (noFrontEnd) Configure(CachePolicy) {}
func (noFrontEnd) Traffic() CacheTraffic { return CacheTraffic{} }
func (noFrontEnd) Close()                {}

func TestAStartWithTheClockAheadCostsACacheNothing(t *testing.T) {
	r, opened := newRig(t), make(chan *items.Store, 1)
	r.adjust = func(c *Config) {
		c.Memory = 128 << 20
		c.ServeCache = func(_ string, store *items.Store, _ CachePolicy) CacheServer {
			opened <- store
			return noFrontEnd{}
		}
	}
	r.bootWith(0)
	r.must(r.a().CreateCache(CacheSpec{Name: "web", Size: new(int64(items.MinSize)), Listen: "127.0.0.1:0"}, true))
	key := []byte("key")
	r.must((<-opened).Set(key, items.Item{Expires: uint32(r.a().now().Add(time.Hour).Unix())}))
	for _, wrong := range []time.Duration{year, 0} {
		r.bootWith(wrong)
		store := <-opened
		_, found, err := store.Get(key, func(n int) []byte { return make([]byte, n) }, true)
		if r.ok(err); found != (wrong == 0) {
			t.Fatalf("with the clock %v ahead, found is %v", wrong, found)
		}
		r.must(store.Set([]byte("other"), items.Item{})) // so that the index is saved
	}
}

func TestNoClockPutsOffARetry(t *testing.T) {
	to, r := newReceiver(t, http.StatusBadGateway), newRig(t)
	r.must(r.a().CreateWebhook(WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	r.jumpTo(time.Hour)
	await := func(posts int) {
		r.eventually("a post", func() bool {
			r.ahead.Add(int64(time.Second))
			r.notify(t.Context(), r.a(), r.alerts())
			return len(to.posts()) >= posts
		})
	}
	await(2)
	r.jumpTo(-year)
	await(len(to.posts()) + 2)
}
