package volumes_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

// delayed has a volume db, whose snapshot s holds seed 1.
func delayed(t *testing.T, hours int) *rig.Rig {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.Snapshot("db", "s", 1)
	r.SetPurgeDelay(hours)
	return r
}

func deletedSnapshots(r *rig.Rig) []volumes.DeletedSnapshot {
	return paging.All(r.Rooms().Volumes.ListDeletedSnapshots)
}

func expectKept(r *rig.Rig, deletedVolumes, snapshots int) {
	r.T.Helper()
	if got := deletedSnapshots(r); r.Rooms().Volumes.CountDeleted() != deletedVolumes || len(got) != snapshots {
		r.T.Fatalf("kept are %d volumes and %+v, want %d and %d", r.Rooms().Volumes.CountDeleted(), got, deletedVolumes, snapshots)
	}
}

func TestWithoutADelayASnapshotGoesAtOnce(t *testing.T) {
	r := delayed(t, 0)
	r.Must(r.Rooms().Volumes.Restore("db", "s"))
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	expectKept(r, 0, 0)
	r.Refused(rig.ErrOf(r.Rooms().Volumes.UndeleteSnapshot("db", "s", "")), refusal.NotFound, "purge delay")
	for _, hours := range []int{-1, volumes.MaxPurgeDelayHours + 1} {
		r.Refused(r.Rooms().Settings.Change(settings.Settings{PurgeDelayHours: &hours}), refusal.Invalid, "8760")
	}
}

func TestTheDataGoesOnceTheDelayHasRunAndNoSooner(t *testing.T) {
	r := delayed(t, 48)
	const noise = 8 << 20
	r.StoreNoise("big", noise)
	r.OK(r.Rooms().Access.Detach("big", "one"))
	r.Must(r.Rooms().Volumes.TakeSnapshots("s", "big"))
	r.OK(r.Rooms().Volumes.DeleteSnapshot("big", "s"))
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	r.Refused(r.Rooms().Volumes.Delete("big", true), refusal.Conflict, "purge delay")
	r.OK(r.Rooms().Volumes.Delete("big", false))
	if s := deletedSnapshots(r)[1]; s.ExpiresAt.Sub(s.DeletedAt) != 48*time.Hour || !s.HeldUntil.Equal(s.ExpiresAt) {
		t.Errorf("%+v", s)
	}
	for _, wrong := range []time.Duration{365 * clock.Day, -365 * clock.Day, 0} {
		r.Wrong.Store(int64(wrong))
		r.After(15*time.Hour + 50*time.Minute)
		r.Crash()
		r.After(0)
		r.Refused(r.Rooms().Volumes.Purge("big"), refusal.Conflict, "purge delay")
		r.Refused(r.Rooms().Volumes.PurgeSnapshot("db", "s"), refusal.Conflict, "purge delay")
		expectKept(r, 1, 2)
	}
	r.Finish(r.Collect(false))
	before := r.Status().StoredBytes
	r.After(30 * time.Minute)
	r.Crash()
	expectKept(r, 0, 0)
	if r.Finish(r.Collect(false)); before-r.Status().StoredBytes < noise*9/10 {
		t.Errorf("%d bytes were stored, and %d are", before, r.Status().StoredBytes)
	}
	if _, snapshots, _ := r.Rooms().Volumes.Counts(); snapshots != 0 {
		t.Errorf("%d snapshots are still counted", snapshots)
	}
}

func TestAShortDelayLeavesAVolumeItsDay(t *testing.T) {
	r := delayed(t, 1)
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.Refused(r.Rooms().Volumes.Delete("db", true), refusal.Conflict, "purge delay")
	r.After(2 * time.Hour)
	expectKept(r, 1, 0)
	r.OK(r.Rooms().Volumes.Purge("db"))
}

func TestALowerDelayWaitsAndShortensNothingThatWasDeleted(t *testing.T) {
	r := delayed(t, 100)
	hours := func() int { return *r.Rooms().Settings.Get().PurgeDelayHours }
	r.SetPurgeDelay(99)
	r.After(90 * time.Hour)
	r.SetPurgeDelay(0) // must not inherit that wait
	r.After(90 * time.Hour)
	r.SetPurgeDelay(0) // nor start again
	r.Crash()
	if s := r.Rooms().Settings.Get(); hours() != 100 || *s.PendingPurgeDelayHours != 0 || !r.HasAlert("purge_delay_lowered", alert.Warning) {
		t.Fatalf("%d hours, %+v", hours(), s)
	}
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	if r.After(10 * time.Hour); hours() != 0 || r.HasAlert("purge_delay_lowered", alert.Warning) {
		t.Fatalf("%d hours", hours())
	}

	// The snapshot was promised 100 hours. Neither its volume nor its drives may take it with them.
	r.Refused(r.Rooms().Volumes.Delete("db", true), refusal.Conflict, "purge delay")
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.After(89 * time.Hour)
	r.Refused(r.Rooms().Volumes.Purge("db"), refusal.Conflict, "purge delay")
	if expectKept(r, 1, 1); !r.Drives.Guarded() {
		t.Error("the drives have lost their mark early")
	}
	r.After(time.Hour)
	r.Crash()
	if expectKept(r, 0, 0); r.Drives.Guarded() || hours() != 0 {
		t.Error("the drives keep their mark")
	}
}

func TestAHigherDelayCancelsALowerAndBuysTime(t *testing.T) {
	r := delayed(t, 2)
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	r.SetPurgeDelay(0)
	r.SetPurgeDelay(50)
	if r.After(49 * time.Hour); r.Rooms().Volumes.PurgeDelay() != (volumes.PurgeDelay{Hours: 50}) {
		t.Fatal(r.Rooms().Volumes.PurgeDelay())
	}
	expectKept(r, 0, 1)
	r.Recovers(deletedSnapshots(r)[0], 1)
}

func TestARestoreKeepsWhatItReplaces(t *testing.T) {
	r := delayed(t, 1)
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{Size: new(int64(2 * rig.FillSize))}))
	r.Fill("db", 2)
	r.Must(r.Rooms().Volumes.Restore("db", "s"))
	r.Crash()
	r.Finish(r.Collect(false))
	r.Holds("db", 1)
	expectKept(r, 0, 1)
	kept := deletedSnapshots(r)[0]
	if r.Recovers(kept, 2); kept.SizeBytes != 2*rig.FillSize || !strings.HasPrefix(kept.Name, "before-restore-") {
		t.Errorf("%+v", kept)
	}
}

func TestADecoyDoesNotHideItsNamesake(t *testing.T) {
	r := delayed(t, 1)
	set := r.Rooms().Volumes
	for _, seed := range []uint64{2, 3} {
		r.OK(set.DeleteSnapshot("db", "s"))
		r.Snapshot("db", "s", seed)
	}
	first := deletedSnapshots(r)[0]
	r.Refused(rig.ErrOf(set.UndeleteSnapshot("db", "s", "")), refusal.Conflict, first.ID)
	r.Refused(rig.ErrOf(set.UndeleteSnapshot("db", first.ID, "")), refusal.Conflict, "new name")
	r.Refused(rig.ErrOf(set.UndeleteSnapshot("db", first.ID, "a~1")), refusal.Invalid, "cannot be a name")
	r.Must(set.UndeleteSnapshot("db", first.ID, "real"))
	r.Crash()
	r.Holds("db@real", 1)
	r.Holds("db@s", 3)
}

func TestAScheduleCannotOutrunTheDelay(t *testing.T) {
	r := delayed(t, 10)
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "fast", Volumes: []string{"db"}, Every: "1h", Keep: new(1)}))
	r.After(time.Hour)
	r.Fill("db", 2)
	for range 3 {
		r.After(time.Hour)
	}
	expectKept(r, 0, 3)
	first := deletedSnapshots(r)[0]
	r.Recovers(first, 1)
	if r.After(time.Hour); !slices.Contains(r.SnapshotNames("db"), first.Name) {
		t.Error("the schedule has deleted it again")
	}
}

func TestTheLimitOfSnapshotsPushesNothingOut(t *testing.T) {
	r := delayed(t, 1)
	set := r.Rooms().Volumes
	r.Snapshot("db", "later", 2)
	set.PretendSnapshots(volumes.MaxSnapshots - 2)
	r.OK(set.DeleteSnapshot("db", "s"))
	r.Refused(rig.ErrOf(set.TakeSnapshots("more", "db")), refusal.Conflict, "1 of them are deleted")
	r.Refused(rig.ErrOf(set.Restore("db", "later")), refusal.Conflict, "clone")
	r.Recovers(deletedSnapshots(r)[0], 1)
}

func TestAScheduleThatTheDelayStopsSaysSoAndGoesOnByItself(t *testing.T) {
	r := delayed(t, 5)
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(1)}))
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	r.Rooms().Volumes.PretendSnapshots(volumes.MaxSnapshots - 1)
	r.After(time.Hour)
	want := "1 of them are deleted, and count until the purge delay lets them go, the oldest at " + deletedSnapshots(r)[0].ExpiresAt.Format("2006-01-02 15:04")
	if all := paging.All(r.Alerts); !r.HasAlert("schedule_failed", alert.Warning) || !strings.Contains(fmt.Sprint(all), want) {
		t.Errorf("%+v", all)
	}
	r.After(4 * time.Hour)
	if r.After(0); r.HasAlert("schedule_failed", alert.Warning) || len(r.SnapshotNames("db")) != 1 {
		t.Errorf("there are %v, and %+v", r.SnapshotNames("db"), paging.All(r.Alerts))
	}
}

// One transaction has a limit, which the longest records must keep to.
func TestAScheduleDeletesAFullGroupAtOnce(t *testing.T) {
	if testing.Short() {
		t.Skip("it makes a thousand volumes")
	}
	r := delayed(t, 5)
	var names []string
	for n := range volumes.MaxGroup {
		names = append(names, r.CreateVolume(fmt.Sprint("v", n), rig.FillSize).Name)
	}
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: strings.Repeat("s", schedules.MaxName), Volumes: names, Every: "1h", Keep: new(1)}))
	r.After(time.Hour)
	r.After(time.Hour)
	if kept := len(deletedSnapshots(r)); kept != volumes.MaxGroup {
		t.Errorf("%d are kept: %v", kept, paging.All(r.Alerts))
	}
}

func TestLiftingDestroysNothingAndLetsAllBePurged(t *testing.T) {
	r := delayed(t, 1)
	r.Snapshot("db", "other", 2)
	r.CreateVolume("old", rig.FillSize)
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	r.SetPurgeDelay(500)
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "other"))
	r.OK(r.Rooms().Volumes.Delete("old", false))
	r.After(100 * time.Hour)
	r.Must(r.LiftPurgeDelay())
	r.Crash()
	r.After(23 * time.Hour)
	if expectKept(r, 1, 2); r.Drives.Guarded() || r.Rooms().Volumes.PurgeDelay().Hours != 0 {
		t.Fatal("the delay has outlived its lifting")
	}
	r.OK(r.Rooms().Volumes.PurgeSnapshot("db", "other"))
	r.OK(r.Rooms().Volumes.Purge("old"))
	r.After(time.Hour)
	expectKept(r, 0, 0)
}

func TestOnlyAnUnusedVolumeCanBeAbandoned(t *testing.T) {
	r := delayed(t, 1)
	set, fresh := r.Rooms().Volumes, r.CreateVolume("fresh", rig.FillSize)
	r.CreateVolume("precious", rig.FillSize)
	r.Must(set.Change("fresh", volumes.Spec{Name: "aside"}))
	r.Must(set.Change("precious", volumes.Spec{Name: "fresh"}))
	r.Refused(set.Abandon(fresh), refusal.Conflict, "in use")
	fresh.Name = "aside"
	r.OK(set.Abandon(fresh))
	expectKept(r, 0, 0)
}

// The power fails ever later in the same few changes. Each may be there or not, and no data may be missing.
func TestAPowerCutLosesNothingThatTheDelayKeeps(t *testing.T) {
	for writes, finished := 0, false; !finished; writes += 3 + writes/3 {
		r := delayed(t, 0)
		r.Snapshot("db", "other", 2)
		r.Fill("db", 3)
		r.Power.CutAfter(writes)
		set := r.Rooms().Volumes
		isSet := r.Rooms().Settings.Change(settings.Settings{PurgeDelayHours: new(5)}) == nil
		finished = isSet && set.DeleteSnapshot("db", "s") == nil && rig.ErrOf(set.Restore("db", "other")) == nil && set.Delete("db", false) == nil
		r.Crash()

		set = r.Rooms().Volumes
		if hours := set.PurgeDelay().Hours; isSet && hours != 5 || hours > 0 && !r.Drives.Guarded() {
			t.Fatalf("after %d writes the delay is %d hours, and the mark %v", writes, hours, r.Drives.Guarded())
		}
		if r.After(4 * time.Hour); r.Drives.Guarded() != (set.PurgeDelay().Hours > 0) {
			t.Fatalf("after %d writes a mark stays without a delay", writes)
		}
		if set.CountDeleted() > 0 {
			r.Must(set.Undelete("db", ""))
		}
		latest := "db"
		for _, s := range deletedSnapshots(r) {
			if r.Must(set.UndeleteSnapshot("db", s.ID, "")); s.Name != "s" {
				latest = "db@" + s.Name
			}
		}
		r.Holds("db@s", 1)
		r.Holds("db@other", 2)
		r.Holds(latest, 3)
		r.Stop()
	}
}

func TestAKeptSnapshotCountsAsDeletedSpace(t *testing.T) {
	r := delayed(t, 1)
	r.Fill("db", 2)
	r.OK(r.Rooms().Volumes.DeleteSnapshot("db", "s"))
	r.Finish(r.Collect(false))
	if s, kept := r.Rooms().Space.Now(), deletedSnapshots(r)[0]; s.SnapshotsBytes != 0 || kept.UniqueBytes == nil || *kept.UniqueBytes == 0 || s.DeletedBytes < *kept.UniqueBytes {
		t.Errorf("%+v, with %+v", s, kept)
	}
}
