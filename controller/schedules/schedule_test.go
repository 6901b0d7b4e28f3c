package schedules_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestAScheduleKeepsItsLatestAndNobodyElses(t *testing.T) {
	r := rig.New(t)
	r.Ahead.Store(int64(time.Until(time.Now().Truncate(time.Hour).Add(61 * time.Minute)))) // so that no hour ends by itself
	r.CreateVolume("db", rig.FillSize)
	r.CreateVolume("log", rig.FillSize)
	r.Must(r.Rooms().Volumes.TakeSnapshots("manual", "db"))
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db", "log"}, Every: "hourly", Keep: new(2)}))
	r.Fill("db", 1)
	r.After(time.Hour)
	first := r.SnapshotNames("db")[1]
	r.Holds("db@"+first, 1)
	r.Attach("db@" + first)
	r.Must(r.Rooms().Volumes.Change("log", volumes.Spec{Name: "journal"}))
	r.Crash()
	if r.After(time.Minute); len(r.SnapshotNames("db")) != 2 {
		t.Fatal("a restart served an hour twice:", r.SnapshotNames("db"))
	}
	for _, gap := range []time.Duration{time.Hour, 10 * time.Hour, time.Hour} {
		r.After(gap)
	}
	latest := r.SnapshotNames("journal")
	if got := r.SnapshotNames("db"); len(latest) != 2 || !slices.Equal(got, append([]string{"manual", first}, latest...)) {
		t.Fatalf("db has %v, and journal %v", got, latest)
	}

	r.OK(r.Rooms().Access.Detach("db@"+first, "one"))
	r.OK(r.Rooms().Volumes.Delete("journal", true))
	r.Must(r.Rooms().Schedules.Change("hourly", schedules.Spec{Paused: new(true)}))
	if r.After(time.Hour); len(r.SnapshotNames("db")) != 4 {
		t.Fatal("it ran while paused")
	}
	r.Must(r.Rooms().Schedules.Change("hourly", schedules.Spec{Paused: new(false)}))
	r.After(time.Hour)
	r.OK(r.Rooms().Schedules.Delete("hourly"))
	r.Crash()
	r.After(time.Hour)
	if got := r.SnapshotNames("db"); len(got) != 3 || got[0] != "manual" || got[1] != latest[1] {
		t.Fatal(got)
	}
}

func TestSchedulesThatWillMeetTheLimitAreToldOfAtOnce(t *testing.T) {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.CreateVolume("log", rig.FillSize)
	expect := func(words string) {
		t.Helper()
		if all := paging.All(r.Alerts); (len(all) == 0) != (words == "") || !strings.Contains(fmt.Sprint(all), words) {
			t.Errorf("the alerts are %+v, want %q", all, words)
		}
	}
	keep := func(count int) { r.Must(r.Rooms().Schedules.Change("fast", schedules.Spec{Keep: &count})) }
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "fast", Volumes: []string{"db", "log"}, Every: "1m", Keep: new(4)}))
	expect("")
	r.SetPurgeDelay(273)
	expect("will need 32770 snapshots, counting those that the purge delay keeps for 273 hours")
	keep(3) // which comes to the limit exactly
	expect("")
	keep(4)
	r.OK(r.Rooms().Volumes.Delete("log", false))
	expect("")
}
