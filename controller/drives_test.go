package controller

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

func (r *rig) foreignDrive(path string) *simdrive.Drive {
	d, p := simdrive.New(path, engine.MinDriveSize), buffer.Aligned(engine.BlockSize)
	r.stream(1).Fill(p, 0)
	r.ok(drive.Do(d, drive.WriteDurable, 0, p))
	return d
}

func (r *rig) otherArray(paths ...string) (members []*simdrive.Drive) {
	var drives []drive.Drive
	for _, path := range paths {
		members = append(members, simdrive.New(path, engine.MinDriveSize))
		drives = append(drives, members[len(members)-1])
	}
	r.ok(engine.Format(drives, engine.FormatOptions{Parity: 1}))
	return members
}

// newerDrive has only the fields of a superblock that keep their places in every version.
func (r *rig) newerDrive(path string) *simdrive.Drive {
	d, p := simdrive.New(path, engine.MinDriveSize), buffer.Aligned(16<<10)
	binary.LittleEndian.PutUint32(p[copy(p, "BASALTSB"):], 99)
	binary.LittleEndian.PutUint32(p[len(p)-4:], base.Checksum(0, p[:len(p)-4]))
	r.ok(drive.Do(d, drive.WriteDurable, 0, p))
	return d
}

func changes(drives ...*simdrive.Drive) (total int64) {
	for _, d := range drives {
		total += d.Changes()
	}
	return total
}

func TestStrangersAreNamedAndLeftUntouched(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	r.stop()
	strangers := append(r.otherArray(slot(0), slot(6), slot(7)), r.foreignDrive(slot(1)), r.newerDrive(slot(8)))
	for _, d := range strangers {
		r.plug(d)
	}
	before := changes(strangers...)
	r.start()
	r.holds("db", 1)
	states := r.driveStates()
	for path, want := range map[string]string{slot(0): "other_array", slot(1): "foreign", slot(8): "newer"} {
		if !strings.Contains(states[path], want) {
			t.Errorf("%s is %q, not %s", path, states[path], want)
		}
		r.refused(errOf(r.AddDrive(path, false)), Conflict, path)
		r.refused(errOf(r.ReplaceDrive("drive2", path, false)), Conflict, path)
	}
	r.refused(r.Format(FormatSpec{}), Conflict, "already")
	r.refused(errOf(r.AddDrive("/elsewhere", true)), Invalid, "not one of this machine's")
	if changes(strangers...) != before {
		t.Fatal("a stranger was written to")
	}

	r.finish(r.ReplaceDrive("drive1", slot(1), true))
	if state := r.driveStates()[slot(1)]; state != "online" {
		t.Fatalf("with consent, the drive is %q", state)
	}
}

func TestFormatNeedsConsent(t *testing.T) {
	r := newBlankRig(t, 2)
	foreign := r.foreignDrive(slot(2))
	r.plug(foreign)
	before, all := foreign.Changes(), []string{slot(0), slot(1), slot(2)}
	r.refused(errOf(r.Array()), Unavailable, Unconfigured)
	r.refused(r.Format(FormatSpec{}), Conflict, slot(2))
	r.refused(r.Format(FormatSpec{Overwrite: true}), Invalid, "named")
	r.refused(r.Format(FormatSpec{Drives: all}), Conflict, slot(2))
	r.refused(r.Format(FormatSpec{Drives: []string{slot(0), slot(1), slot(0)}}), Invalid, "twice")
	r.refused(r.Format(FormatSpec{Drives: all, Overwrite: true, Parity: 3}), Invalid, "parity")
	if foreign.Changes() != before {
		t.Fatal("a refused format wrote to the foreign drive")
	}
	r.ok(r.Format(FormatSpec{Drives: all, Overwrite: true, Parity: 1}))
	if s := r.Status(); s.State != "healthy" || s.Parity != 1 {
		t.Fatalf("%+v", s)
	}
}

func TestTwoEqualArraysAreNotGuessedBetween(t *testing.T) {
	r := newBlankRig(t, 0)
	r.stop()
	both := append(r.otherArray(slot(0), slot(1), slot(2)), r.otherArray(slot(3), slot(4), slot(5))...)
	for _, d := range both {
		r.plug(d)
	}
	before := changes(both...)
	r.start()
	if s := r.Status(); s.State != Failed || !strings.Contains(s.Reason, slot(5)) || changes(both...) != before {
		t.Fatalf("%+v", s)
	}
}

func TestTooFewDrivesWaitForTheRest(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	r.stop()
	all := slices.Collect(maps.Values(r.drives))
	gone, before := []*simdrive.Drive{r.pull(slot(1)), r.pull(slot(2)), r.pull(slot(4))}, changes(all...)
	r.start()
	r.after(time.Hour)
	r.refused(r.Format(FormatSpec{}), Conflict, "down")
	s := r.Status()
	if s.State != Failed || !slices.Equal(s.MissingDrives, []string{slot(1), slot(2), slot(4)}) || !r.hasAlert("array_failed", Critical) {
		t.Fatalf("%+v", s)
	}
	if states := r.driveStates(); states[slot(0)] != "idle" || states[slot(1)] != "missing" || changes(all...) != before {
		t.Fatalf("the drives are %v, or were written to", states)
	}

	r.plug(gone[0])
	r.eventually("the array to come up by itself", func() bool { return r.Status().IQN != "" })
	r.holds("db", 1)
	r.plug(gone[1])
	r.plug(gone[2])
	r.after(0)
	r.eventually("health", func() bool { return r.Status().State == "healthy" && len(r.Alerts(Cursor{}).Items) == 0 })
	r.holds("db", 1)
}

func TestAnArrayThatLosesItsDrivesWhileServingRecovers(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	for _, d := range r.drives {
		d.SetFault(simdrive.FailsWrites)
	}
	r.refused(errOf(r.a().TakeSnapshots("s", "db")), Unavailable, "may not outlive")
	r.refused(errOf(r.a().TakeSnapshots("later", "db")), Unavailable, "read-only")
	if !r.hasAlert("array_read_only", Critical) {
		t.Fatalf("%+v", r.Alerts(Cursor{}))
	}
	for _, d := range r.drives {
		d.SetFault(simdrive.Healthy)
	}
	r.after(driveRetry)
	r.eventually("health", func() bool { return r.Status().State == "healthy" })
	r.refused(errOf(r.a().TakeSnapshots("s", "db")), Conflict, "already")
	r.must(r.a().TakeSnapshots("later", "db"))
	r.crash()
	r.holds("db", 1)
	if snapshots, _ := r.a().Snapshots("db", Cursor{}); len(snapshots.Items) != 2 {
		t.Fatalf("after a restart the snapshots are %+v", snapshots)
	}
}

func TestAFailedDriveThatWasRemovedStaysOut(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.drive(slot(3)).SetFault(simdrive.Dead)
	r.fill("db", 1)
	r.finish(r.Collect(false))
	r.eventually("the rebuild", func() bool { return r.hasAlert("drive_failed", Warning) })
	r.finish(r.RemoveDrive("drive3"))
	r.drive(slot(3)).SetFault(simdrive.Healthy)
	if states, alerts := r.driveStates(), r.Alerts(Cursor{}).Items; states[slot(3)] != "idle" || len(alerts) != 0 {
		t.Fatalf("%v, %+v", states, alerts)
	}
	r.refused(errOf(r.AddDrive(slot(0), true)), Conflict, "working member")
	r.must(r.AddDrive(slot(3), false))
	r.holds("db", 1)
}

func TestTheScrubScheduleOutlivesRestarts(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	r.ok(r.a().ChangeSettings(Settings{ScrubIntervalHours: new(10)}))
	r.after(6 * time.Hour)
	if jobs := r.Jobs(Cursor{}).Items; len(jobs) != 0 {
		t.Fatalf("too early: %+v", jobs)
	}
	r.stop()
	r.drive(slot(2)).Rot(1<<20, 0.5)
	r.start()
	r.after(6 * time.Hour)
	r.eventually("the scheduled scrub", func() bool { return r.Status().LastScrub != nil && !r.jobs.isRunning(scrubJob) })
	r.crash()
	s := r.Status()
	if s.LastScrub.Repaired == 0 || !r.hasAlert("scrub_damage", Warning) || s.NextScrubAt.Sub(s.LastScrub.FinishedAt) != 10*time.Hour {
		t.Fatalf("%+v, next at %v", s.LastScrub, s.NextScrubAt)
	}
	if r.finish(r.Scrub()); r.hasAlert("scrub_damage", Warning) {
		t.Fatal("a clean scrub left the alert")
	}
}

func TestARecordOfALaterReleaseKeepsTheArrayDown(t *testing.T) {
	r := newRig(t)
	r.ok(r.a().update(func(t *engine.Txn) { t.Put("volume/7", []byte(`{"v":2,"r":"of another shape"}`)) }))
	r.crash()
	if s := r.Status(); s.State != Failed || !strings.Contains(s.Reason, "volume/7: it has version 2") {
		t.Fatalf("%+v", s)
	}
}
