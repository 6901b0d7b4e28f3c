package controller

import (
	"slices"
	"testing"
	"time"
)

func (r *rig) snapshotNames(volume string) (names []string) {
	r.t.Helper()
	page, err := r.a().Snapshots(volume, Cursor{})
	r.ok(err)
	for _, s := range page.Items {
		names = append(names, s.Name)
	}
	return names
}

func TestAScheduleKeepsItsLatestAndNobodyElses(t *testing.T) {
	r := newRig(t)
	r.ahead.Store(int64(time.Until(time.Now().Truncate(time.Hour).Add(61 * time.Minute)))) // so that no hour ends by itself
	r.create("db", testData)
	r.create("log", testData)
	r.must(r.a().TakeSnapshots("manual", "db"))
	r.must(r.a().CreateSchedule(ScheduleSpec{Name: "hourly", Volumes: []string{"db", "log"}, Every: "hourly", Keep: new(2)}))
	r.fill("db", 1)
	r.after(time.Hour)
	first := r.snapshotNames("db")[1]
	r.holds("db@"+first, 1)
	r.attach("db@" + first)
	r.must(r.a().ChangeVolume("log", VolumeSpec{Name: "journal"}))
	r.crash()
	if r.after(time.Minute); len(r.snapshotNames("db")) != 2 {
		t.Fatal("a restart served an hour twice:", r.snapshotNames("db"))
	}
	for _, gap := range []time.Duration{time.Hour, 10 * time.Hour, time.Hour} {
		r.after(gap)
	}
	latest := r.snapshotNames("journal")
	if got := r.snapshotNames("db"); len(latest) != 2 || !slices.Equal(got, append([]string{"manual", first}, latest...)) {
		t.Fatalf("db has %v, and journal %v", got, latest)
	}

	r.ok(r.a().Detach("db@"+first, "one"))
	r.ok(r.a().DeleteVolume("journal", true))
	r.must(r.a().ChangeSchedule("hourly", ScheduleSpec{Paused: new(true)}))
	if r.after(time.Hour); len(r.snapshotNames("db")) != 4 {
		t.Fatal("it ran while paused")
	}
	r.must(r.a().ChangeSchedule("hourly", ScheduleSpec{Paused: new(false)}))
	r.after(time.Hour)
	r.ok(r.a().DeleteSchedule("hourly"))
	r.crash()
	r.after(time.Hour)
	if got := r.snapshotNames("db"); len(got) != 3 || got[0] != "manual" || got[1] != latest[1] {
		t.Fatal(got)
	}
}

func TestAScheduleThatCannotRunRaisesAnAlertAndDeletesNothing(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.must(r.a().CreateSchedule(ScheduleSpec{Name: "daily", Volumes: []string{"db"}, Every: "1d", At: "2:30", Keep: new(1)}))
	r.after(day)
	count := func(more int) {
		r.a().changing.Lock()
		defer r.a().changing.Unlock()
		r.a().snapshots += more
	}
	before := r.snapshotNames("db")
	count(MaxSnapshots)
	if r.after(day); !r.hasAlert("schedule_failed", Warning) || !slices.Equal(r.snapshotNames("db"), before) {
		t.Fatal(r.Alerts(Cursor{}), r.snapshotNames("db"))
	}
	count(-MaxSnapshots)
	r.after(time.Second)
	s, err := r.a().Schedule("daily")
	if r.ok(err); r.hasAlert("schedule_failed", Warning) || slices.Equal(r.snapshotNames("db"), before) || s.NextAt.Format(timeOfDay) != "02:30" {
		t.Fatal(s, r.snapshotNames("db"))
	}
}

func FuzzInterval(f *testing.F) {
	for typed, want := range map[string]string{
		"15m": "15m", " 6  Hours": "6h", "daily": "1d", "120min": "2h", "14D": "2w", "1 week": "1w",
		"1M": "", "0h": "", "90": "", "1.5h": "", "30s": "", "1h30m": "", "999999w": "", "": "", "monthly": "",
	} {
		if got, err := parseInterval(typed); (err != nil) != (want == "") || err == nil && formatInterval(got) != want {
			f.Errorf("%q is %v, %v", typed, got, err)
		}
		f.Add(typed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if interval, err := parseInterval(typed); err == nil {
			if again, err := parseInterval(formatInterval(interval)); err != nil || again != interval {
				t.Fatalf("%v came back as %v, %v", interval, again, err)
			}
		}
	})
}
