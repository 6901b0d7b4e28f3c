package drives_test

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
)

func foreignDrive(r *rig.Rig, path string) *simdrive.Drive {
	d, p := simdrive.New(path, engine.MinDriveSize), buffer.Aligned(engine.BlockSize)
	r.Stream(1).Fill(p, 0)
	r.OK(drive.Do(d, drive.WriteDurable, 0, p))
	return d
}

func otherArray(r *rig.Rig, paths ...string) (members []*simdrive.Drive) {
	var all []drive.Drive
	for _, path := range paths {
		members = append(members, simdrive.New(path, engine.MinDriveSize))
		all = append(all, members[len(members)-1])
	}
	r.OK(engine.Format(all, engine.FormatOptions{Parity: 1}))
	return members
}

// newerDrive has only the fields of a superblock that keep their places in every version.
func newerDrive(r *rig.Rig, path string) *simdrive.Drive {
	d, p := simdrive.New(path, engine.MinDriveSize), buffer.Aligned(16<<10)
	binary.LittleEndian.PutUint32(p[copy(p, "BASALTSB"):], 99)
	binary.LittleEndian.PutUint32(p[len(p)-4:], base.Checksum(0, p[:len(p)-4]))
	r.OK(drive.Do(d, drive.WriteDurable, 0, p))
	return d
}

func changes(drives ...*simdrive.Drive) (total int64) {
	for _, d := range drives {
		total += d.Changes()
	}
	return total
}

func TestStrangersAreNamedAndLeftUntouched(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Stop()
	strangers := append(otherArray(r, rig.Slot(0), rig.Slot(6), rig.Slot(7)), foreignDrive(r, rig.Slot(1)), newerDrive(r, rig.Slot(8)))
	for _, d := range strangers {
		r.Plug(d)
	}
	before := changes(strangers...)
	r.Start()
	r.Holds("db", 1)
	states := r.DriveStates()
	for path, want := range map[string]string{rig.Slot(0): "other_array", rig.Slot(1): "foreign", rig.Slot(8): "newer"} {
		if !strings.Contains(states[path], want) {
			t.Errorf("%s is %q, not %s", path, states[path], want)
		}
		r.Refused(rig.ErrOf(r.Drives.Add(path, false)), refusal.Conflict, path)
		r.Refused(rig.ErrOf(r.Drives.Replace("drive2", path, false)), refusal.Conflict, path)
	}
	r.Refused(r.Drives.Format(drives.FormatSpec{}), refusal.Conflict, "already")
	r.Refused(rig.ErrOf(r.Drives.Add("/elsewhere", true)), refusal.Invalid, "not one of this machine's")
	if changes(strangers...) != before {
		t.Fatal("a stranger was written to")
	}

	r.Finish(r.Drives.Replace("drive1", rig.Slot(1), true))
	if state := r.DriveStates()[rig.Slot(1)]; state != "online" {
		t.Fatalf("with consent, the drive is %q", state)
	}
}

func TestFormatNeedsConsent(t *testing.T) {
	r := rig.NewBlank(t, 2)
	foreign := foreignDrive(r, rig.Slot(2))
	r.Plug(foreign)
	before, all := foreign.Changes(), []string{rig.Slot(0), rig.Slot(1), rig.Slot(2)}
	r.Refused(rig.ErrOf(r.Array()), refusal.Unavailable, drives.Unconfigured)
	r.Refused(r.Drives.Format(drives.FormatSpec{}), refusal.Conflict, rig.Slot(2))
	r.Refused(r.Drives.Format(drives.FormatSpec{Overwrite: true}), refusal.Invalid, "named")
	r.Refused(r.Drives.Format(drives.FormatSpec{Drives: all}), refusal.Conflict, rig.Slot(2))
	r.Refused(r.Drives.Format(drives.FormatSpec{Drives: []string{rig.Slot(0), rig.Slot(1), rig.Slot(0)}}), refusal.Invalid, "twice")
	r.Refused(r.Drives.Format(drives.FormatSpec{Drives: all, Overwrite: true, Parity: 3}), refusal.Invalid, "parity")
	if foreign.Changes() != before {
		t.Fatal("a refused format wrote to the foreign drive")
	}
	r.OK(r.Drives.Format(drives.FormatSpec{Drives: all, Overwrite: true, Parity: 1}))
	if s := r.Status(); s.State != "healthy" || s.Parity != 1 {
		t.Fatalf("%+v", s)
	}
}

func TestTwoEqualArraysAreNotGuessedBetween(t *testing.T) {
	r := rig.NewBlank(t, 0)
	r.Stop()
	both := append(otherArray(r, rig.Slot(0), rig.Slot(1), rig.Slot(2)), otherArray(r, rig.Slot(3), rig.Slot(4), rig.Slot(5))...)
	for _, d := range both {
		r.Plug(d)
	}
	before := changes(both...)
	r.Start()
	if s := r.Status(); s.State != drives.Failed || !strings.Contains(s.Reason, rig.Slot(5)) || changes(both...) != before {
		t.Fatalf("%+v", s)
	}
}

func TestTooFewDrivesWaitForTheRest(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Stop()
	all := r.Plugged()
	gone, before := []*simdrive.Drive{r.Pull(rig.Slot(1)), r.Pull(rig.Slot(2)), r.Pull(rig.Slot(4))}, changes(all...)
	r.Start()
	r.After(time.Hour)
	r.Refused(r.Drives.Format(drives.FormatSpec{}), refusal.Conflict, "down")
	s := r.Status()
	if s.State != drives.Failed || !slices.Equal(s.MissingDrives, []string{rig.Slot(1), rig.Slot(2), rig.Slot(4)}) || !r.HasAlert("array_failed", alert.Critical) {
		t.Fatalf("%+v", s)
	}
	if states := r.DriveStates(); states[rig.Slot(0)] != "idle" || states[rig.Slot(1)] != "missing" || changes(all...) != before {
		t.Fatalf("the drives are %v, or were written to", states)
	}

	r.Plug(gone[0])
	r.Eventually("the array to come up by itself", func() bool { return r.Status().IQN != "" })
	r.Holds("db", 1)
	r.Plug(gone[1])
	r.Plug(gone[2])
	r.After(0)
	r.Eventually("health", func() bool { return r.Status().State == "healthy" && len(r.Alerts(paging.Cursor{}).Items) == 0 })
	r.Holds("db", 1)
}

func TestAnArrayThatLosesItsDrivesWhileServingRecovers(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	for _, d := range r.Plugged() {
		d.SetFault(simdrive.FailsWrites)
	}
	r.Refused(rig.ErrOf(r.Rooms().Volumes.TakeSnapshots("s", "db")), refusal.Unavailable, "may not outlive")
	r.Refused(rig.ErrOf(r.Rooms().Volumes.TakeSnapshots("later", "db")), refusal.Unavailable, "read-only")
	if !r.HasAlert("array_read_only", alert.Critical) {
		t.Fatalf("%+v", r.Alerts(paging.Cursor{}))
	}
	for _, d := range r.Plugged() {
		d.SetFault(simdrive.Healthy)
	}
	r.After(drives.RetryInterval)
	r.Eventually("health", func() bool { return r.Status().State == "healthy" })
	r.Refused(rig.ErrOf(r.Rooms().Volumes.TakeSnapshots("s", "db")), refusal.Conflict, "already")
	r.Must(r.Rooms().Volumes.TakeSnapshots("later", "db"))
	r.Crash()
	r.Holds("db", 1)
	if snapshots, _ := r.Rooms().Volumes.Snapshots("db", paging.Cursor{}); len(snapshots.Items) != 2 {
		t.Fatalf("after a restart the snapshots are %+v", snapshots)
	}
}

func TestAFailedDriveThatWasRemovedStaysOut(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Drive(rig.Slot(3)).SetFault(simdrive.Dead)
	r.Fill("db", 1)
	r.Finish(r.Collect(false))
	r.Eventually("the rebuild", func() bool { return r.HasAlert("drive_failed", alert.Warning) })
	r.Finish(r.Drives.Remove("drive3"))
	r.Drive(rig.Slot(3)).SetFault(simdrive.Healthy)
	if states, alerts := r.DriveStates(), r.Alerts(paging.Cursor{}).Items; states[rig.Slot(3)] != "idle" || len(alerts) != 0 {
		t.Fatalf("%v, %+v", states, alerts)
	}
	r.Refused(rig.ErrOf(r.Drives.Add(rig.Slot(0), true)), refusal.Conflict, "working member")
	r.Must(r.Drives.Add(rig.Slot(3), false))
	r.Holds("db", 1)
}

// A relocated drive is one that has been plugged into another bay.
type relocated struct {
	*simdrive.Drive
	path string
}

func (d relocated) Name() string { return d.path }

func TestADriveSwappedUnderItsPathIsTriedAtOnce(t *testing.T) {
	r := rig.New(t)
	r.Stop()
	second := r.Pull(rig.Slot(1))
	r.Pull(rig.Slot(2))
	r.Pull(rig.Slot(3))
	r.Adjust = func(c *controller.Config) {
		c.ManualChores = true // or their own retry could pass for this one
		c.Drives.Candidates = func() ([]string, error) { return []string{rig.Slot(0), rig.Slot(1), rig.Slot(4), rig.Slot(5)}, nil }
		c.Drives.OpenDrive = func(path string) (drive.Drive, error) {
			if d := r.Drive(path); d != nil {
				return d, nil
			}
			return relocated{r.Drive(rig.Slot(0)), path}, nil
		}
	}
	r.Start()
	if r.Status().State != drives.Failed {
		t.Fatalf("%+v", r.Status())
	}
	r.Plug(second)
	r.Must(r.Drives.List(paging.Cursor{}))
	r.Rooms()
}
