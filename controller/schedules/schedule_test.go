package schedules_test

import (
	"slices"
	"testing"
	"time"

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
