package controller_test

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/scrub"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/items"
	"github.com/basalt-storage/basalt/test/rig"
)

const year = 365 * clock.Day

// bootWith restarts with a wall clock that is wrong by so much, and does a round of chores.
func bootWith(r *rig.Rig, wrong time.Duration) {
	r.T.Helper()
	r.Stop()
	r.Wrong.Store(int64(wrong))
	r.Start()
	r.After(0)
}

// jumpTo is bootWith without the restart.
func jumpTo(r *rig.Rig, wrong time.Duration) {
	r.T.Helper()
	r.Wrong.Store(int64(wrong))
	r.After(0)
}

func bothWays(t *testing.T, test func(r *rig.Rig, setClock func(wrong time.Duration))) {
	for name, set := range map[string]func(*rig.Rig, time.Duration){"between starts": bootWith, "while running": jumpTo} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t)
			test(r, func(wrong time.Duration) { set(r, wrong) })
		})
	}
}

func isIn(r *rig.Rig, what string, shown time.Time, want time.Duration) {
	r.T.Helper()
	if got := shown.Sub(r.Rooms().Catalog.Time.Stamp()); (got - want).Abs() > 2*time.Minute {
		r.T.Fatalf("%s is shown for %v from now, not %v", what, got, want)
	}
}

func deletedAre(r *rig.Rig, want ...string) []volumes.Volume {
	r.T.Helper()
	deleted := r.Rooms().Volumes.ListDeleted(paging.Cursor{}).Items
	if !slices.EqualFunc(deleted, want, func(v volumes.Volume, name string) bool { return v.Name == name }) {
		r.T.Fatalf("the deleted volumes are %+v, not %v", deleted, want)
	}
	return deleted
}

func clockAlertSays(r *rig.Rig, words string) {
	r.T.Helper()
	alerts := r.Alerts(paging.Cursor{}).Items
	if words == "" && len(alerts) == 0 {
		return
	}
	if words == "" || len(alerts) != 1 || alerts[0].Kind != "clock_jumped" || !strings.Contains(alerts[0].Message, words) {
		r.T.Fatalf("the alerts are %+v, and should say %q", alerts, words)
	}
}

func awaitScrubAfter(r *rig.Rig, before *jobs.ScrubResult) {
	r.T.Helper()
	r.Eventually("a scrub", func() bool { return r.Status().LastScrub != before && !r.Jobs.IsRunning(jobs.Scrub) })
}

// midInterval keeps a schedule's interval from ending by itself during a test.
func midInterval(r *rig.Rig, every time.Duration) {
	now := r.Rooms().Catalog.Time.Stamp()
	r.After(now.Truncate(every).Add(every + every/6).Sub(now))
}

func TestNoClockPurgesAVolumeEarlyOrLate(t *testing.T) {
	bothWays(t, func(r *rig.Rig, setClock func(time.Duration)) {
		for i, wrong := range []time.Duration{0, year, -year} {
			name := string(rune('a' + i))
			setClock(wrong)
			r.CreateVolume(name, rig.FillSize)
			r.OK(r.Rooms().Volumes.Delete(name, false))
			r.After(2 * time.Hour)
		}
		for _, wrong := range []time.Duration{2 * year, -2 * year, 0} {
			setClock(wrong)
			for i, v := range deletedAre(r, "a", "b", "c") {
				isIn(r, "an expiry", v.ExpiresAt, time.Duration(18+2*i)*time.Hour)
			}
		}
		r.After(17 * time.Hour)
		r.Crash()
		deletedAre(r, "a", "b", "c")
		r.After(2 * time.Hour)
		deletedAre(r, "b", "c")
		r.After(2 * time.Hour)
		deletedAre(r, "c")
		r.After(2 * time.Hour)
		deletedAre(r)
	})
}

func TestNoClockPutsOffAScrub(t *testing.T) {
	const interval = scrub.DefaultHours * time.Hour
	bothWays(t, func(r *rig.Rig, setClock func(time.Duration)) {
		setClock(year) // which may be true, so a scrub is due
		awaitScrubAfter(r, nil)
		setClock(0)
		isIn(r, "the next scrub", r.Status().NextScrubAt, interval)
		r.After(interval - time.Hour)
		r.Crash()
		isIn(r, "the next scrub", r.Status().NextScrubAt, time.Hour)
		last := r.Status().LastScrub
		r.After(time.Hour + time.Minute)
		awaitScrubAfter(r, last)
		isIn(r, "the next scrub", r.Status().NextScrubAt, interval)
	})
}

func TestAJumpOfTheClockRaisesAnAlertForADay(t *testing.T) {
	r := rig.New(t)
	bootWith(r, 3*clock.Day) // a long weekend without power
	clockAlertSays(r, "")
	bootWith(r, year)
	clockAlertSays(r, "says that the array was off")
	bootWith(r, 0)
	clockAlertSays(r, "went back")
	jumpTo(r, time.Hour)
	r.Crash()
	r.After(23 * time.Hour)
	clockAlertSays(r, "jumped forward")
	r.After(time.Hour)
	clockAlertSays(r, "")
	r.Crash()
	clockAlertSays(r, "")
}

func TestTheAgeIsSavedSeldomAndAtAStop(t *testing.T) {
	const ageSaveInterval, ageSaveIdle = time.Hour, clock.Day
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.After(ageSaveIdle - time.Hour)
	r.OK(catalog.Records[clock.Record]("clock").Each(r.Rooms().Catalog, func(_ string, saved clock.Record) error {
		if saved.Last.Passed(0, time.Hour) {
			t.Error("an idle array saved its age:", saved)
		}
		return nil
	}))
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.After(ageSaveInterval / 2)
	r.Crash()
	isIn(r, "the expiry after a crash", deletedAre(r, "db")[0].ExpiresAt, volumes.UndeleteWindow)
	r.After(ageSaveInterval / 2)
	bootWith(r, 0)
	isIn(r, "the expiry after a stop", deletedAre(r, "db")[0].ExpiresAt, volumes.UndeleteWindow-ageSaveInterval/2)
	r.After(ageSaveInterval)
	r.Crash()
	isIn(r, "the expiry after a later crash", deletedAre(r, "db")[0].ExpiresAt, volumes.UndeleteWindow-3*ageSaveInterval/2)
}

func TestNoClockCostsAScheduleItsSnapshots(t *testing.T) {
	bothWays(t, func(r *rig.Rig, setClock func(time.Duration)) {
		midInterval(r, time.Hour)
		r.CreateVolume("db", rig.FillSize)
		r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(2)}))
		r.After(time.Hour)
		r.After(time.Hour)
		before := r.SnapshotNames("db")
		for _, wrong := range []time.Duration{year, -year, 2 * year, 0} {
			setClock(wrong)
		}
		if got := r.SnapshotNames("db"); len(before) != 2 || !slices.Equal(got[:2], before) {
			r.T.Fatalf("%v became %v", before, got)
		}
		if r.After(time.Hour); r.SnapshotNames("db")[0] != before[1] {
			r.T.Fatalf("an hour later, %v became %v", before, r.SnapshotNames("db"))
		}
		if r.After(time.Hour); len(r.SnapshotNames("db")) != 2 {
			r.T.Fatal("the extra ones stayed:", r.SnapshotNames("db"))
		}
	})
}

func TestNoClockStopsOrFloodsASchedule(t *testing.T) {
	r := rig.New(t)
	midInterval(r, time.Hour)
	r.CreateVolume("db", rig.FillSize)
	name := strings.Repeat("n", schedules.MaxName)
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: name, Volumes: []string{"db"}, Every: "1h", Keep: new(100)}))
	expect := func(when string, snapshots int, next time.Duration) {
		t.Helper()
		s, err := r.Rooms().Schedules.Get(name)
		if r.OK(err); len(r.SnapshotNames("db")) != snapshots {
			t.Fatalf("%s: %+v has %v", when, s, r.SnapshotNames("db"))
		}
		isIn(r, "the next run", s.NextAt, next)
	}
	r.After(time.Hour)
	r.Wrong.Add(-int64(time.Hour))
	r.After(time.Hour)
	expect("an hour passed, and the clock stood still", 1, time.Minute)
	r.Wrong.Add(-int64(2 * time.Minute))
	r.After(2 * time.Minute)
	expect("its name was taken", 2, 50*time.Minute)
	if got := r.SnapshotNames("db"); !strings.HasSuffix(got[1], got[0][len(name):]+"-2") {
		t.Fatal(got)
	}
	for n := range 20 {
		jumpTo(r, time.Duration(n%2+1)*clock.Day)
	}
	expect("the clock kept jumping", 3, 30*time.Minute)
}

// rewrite edits every record of a kind.
func rewrite(r *rig.Rig, kind catalog.Records[map[string]any], edit func(record map[string]any)) {
	r.T.Helper()
	edited := map[string]map[string]any{}
	r.OK(kind.Each(r.Rooms().Catalog, func(name string, record map[string]any) error {
		edit(record)
		edited[name] = record
		return nil
	}))
	for name, record := range edited {
		r.OK(kind.Save(r.Rooms().Catalog, name, record))
	}
}

// These records are as the first release wrote them, under a clock that may have been wrong.
func TestRecordsWithoutAnAgeCountFromTheUpgrade(t *testing.T) {
	r := rig.NewManual(t)
	midInterval(r, time.Hour)
	r.CreateVolume("old", rig.FillSize)
	r.CreateVolume("db", rig.FillSize)
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(3)}))
	for range 3 {
		r.After(time.Hour)
	}
	r.OK(r.Rooms().Volumes.Delete("old", false))
	now, before := r.Rooms().Catalog.Time.Stamp(), r.SnapshotNames("db")
	rewrite(r, "volume", func(v map[string]any) {
		if delete(v, "deleted_age"); v["name"] == "old" {
			v["deleted"] = now.Add(-year)
		}
	})
	rewrite(r, "schedule", func(s map[string]any) { delete(s, "served_age") })
	rewrite(r, "snapshot", func(s map[string]any) { delete(s, "age") })
	rewrite(r, "scrub", func(s map[string]any) {
		clear(s)
		s["interval_hours"], s["since"] = 48, now.Add(year)
	})
	r.OK(catalog.Records[clock.Record]("clock").Delete(r.Rooms().Catalog, catalog.Sole))
	r.Crash()
	r.After(0)
	clockAlertSays(r, "went back")
	isIn(r, "the expiry", deletedAre(r, "old")[0].ExpiresAt, volumes.UndeleteWindow)
	isIn(r, "the next scrub", r.Status().NextScrubAt, 48*time.Hour)
	for gone := 1; gone < 3; gone++ {
		if r.After(time.Hour); r.SnapshotNames("db")[0] != before[gone] {
			t.Fatalf("after %d hours, %v became %v", gone, before, r.SnapshotNames("db"))
		}
	}
	r.After(volumes.UndeleteWindow)
	deletedAre(r)
}

// A noFrontEnd is for a test that uses a cache's store directly.
type noFrontEnd struct{}

func (noFrontEnd) Serve(net.Listener) {}

func (noFrontEnd) Configure(caches.Policy) {}

func (noFrontEnd) Traffic() caches.Traffic { return caches.Traffic{} }

func (noFrontEnd) Close() {}

func TestAStartWithTheClockAheadCostsACacheNothing(t *testing.T) {
	r, opened := rig.New(t), make(chan *items.Store, 1)
	r.Adjust = func(c *controller.Config) {
		c.Memory = 128 << 20
		c.ServeCache = func(_ string, store *items.Store, _ caches.Policy) caches.Server {
			opened <- store
			return noFrontEnd{}
		}
	}
	bootWith(r, 0)
	r.Must(r.Rooms().Caches.Create(caches.Spec{Name: "web", Size: new(int64(items.MinSize)), Listen: "127.0.0.1:0"}, true))
	key := []byte("key")
	r.Must((<-opened).Set(key, items.Item{Expires: uint32(r.Rooms().Catalog.Time.Stamp().Add(time.Hour).Unix())}))
	for _, wrong := range []time.Duration{year, 0} {
		bootWith(r, wrong)
		store := <-opened
		_, found, err := store.Get(key, func(n int) []byte { return make([]byte, n) }, true, nil)
		if r.OK(err); found != (wrong == 0) {
			t.Fatalf("with the clock %v ahead, found is %v", wrong, found)
		}
		r.Must(store.Set([]byte("other"), items.Item{})) // so that the index is saved
	}
}
