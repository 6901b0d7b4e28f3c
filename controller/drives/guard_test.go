package drives_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
)

func guardedArray(t *testing.T) *rig.Rig {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.Snapshot("db", "s", 1)
	r.SetPurgeDelay(24)
	return r
}

// bringDown leaves the first three drives, and returns the others.
func bringDown(r *rig.Rig) (pulled []*simdrive.Drive) {
	r.Stop()
	for n := 3; n < 6; n++ {
		pulled = append(pulled, r.Pull(rig.Slot(n)))
	}
	r.Start()
	return pulled
}

var overFirstThree = drives.FormatSpec{Drives: []string{rig.Slot(0), rig.Slot(1), rig.Slot(2)}, Overwrite: true}

func TestAGuardedArrayThatIsDownIsNeitherFormattedNorRecovered(t *testing.T) {
	r := guardedArray(t)
	pulled := bringDown(r)
	recovery, err := r.Drives.Recovery()
	if r.OK(err); len(recovery.Ways) == 0 || !r.Drives.Guarded() {
		t.Fatalf("%+v", recovery)
	}
	r.Refused(r.Drives.Recover(recovery.Ways[0].ID), refusal.Conflict, "purge delay")
	r.Refused(r.Drives.Format(overFirstThree), refusal.Conflict, "purge delay")
	r.Must(r.LiftPurgeDelay())
	r.After(drives.WaiverTime)
	r.Refused(r.Drives.Format(overFirstThree), refusal.Conflict, "purge delay")

	// Nor can a new array swallow them.
	var blanks []string
	for n := 6; n < 9; n++ {
		r.Plug(r.Power.NewDrive(rig.Slot(n), engine.MinDriveSize))
		blanks = append(blanks, rig.Slot(n))
	}
	r.OK(r.Drives.Format(drives.FormatSpec{Drives: blanks}))
	r.Refused(rig.ErrOf(r.Drives.Add(rig.Slot(0), true)), refusal.Conflict, "purge delay")

	r.Stop()
	for _, d := range pulled {
		r.Plug(d)
	}
	r.Start()
	r.Holds("db@s", 1)
}

func TestSomeoneAtTheMachineCanHaveThemRecoveredOrFormatted(t *testing.T) {
	r := guardedArray(t)
	bringDown(r)
	r.Must(r.LiftPurgeDelay())
	recovery, err := r.Drives.Recovery()
	r.OK(err)
	if r.OK(r.Drives.Recover(recovery.Ways[0].ID)); r.Rooms().Volumes.PurgeDelay().Hours != 24 || !r.Drives.Guarded() {
		t.Error("a recovery has ended the delay")
	}

	r = guardedArray(t)
	bringDown(r)
	r.Must(r.LiftPurgeDelay())
	if r.OK(r.Drives.Format(overFirstThree)); r.Drives.Guarded() {
		t.Error("the new array has the old one's mark")
	}
}

func TestADriveThatMissedTheMarkIsGuardedByTheOthers(t *testing.T) {
	r := rig.NewManual(t)
	var unmarked []string
	r.Stop()
	images := r.Plugged()
	for i, d := range images {
		images[i] = d.Image(d.Name() + "-old")
	}
	r.Start()
	r.SetPurgeDelay(24)
	bringDown(r)
	r.Stop()
	for _, d := range images {
		if slices.Contains(overFirstThree.Drives, d.Name()[:len(rig.Slot(0))]) {
			r.Plug(d)
			unmarked = append(unmarked, d.Name())
		}
	}
	r.Start()
	r.Refused(r.Drives.Format(drives.FormatSpec{Drives: unmarked, Overwrite: true}), refusal.Conflict, "purge delay")
}

func TestUnderADelayADriveGoesOnlyWithAllItsDataMoved(t *testing.T) {
	r := guardedArray(t)
	r.Finish(r.Drives.Remove("drive5"))

	// Of three drives and parity 2, one that is missing cannot be rebuilt.
	r.Finish(r.Drives.Remove("drive4"))
	r.Finish(r.Drives.Remove("drive3"))
	r.Stop()
	r.Pull(rig.Slot(2))
	r.Start()
	r.Refused(rig.ErrOf(r.Drives.Remove("drive2")), refusal.Conflict, "purge delay")
	r.Refused(rig.ErrOf(r.Drives.Remove("drive1")), refusal.Conflict, "purge delay")
	r.Refused(rig.ErrOf(r.Drives.Replace("drive2", rig.Slot(3), false)), refusal.Conflict, "purge delay")
	r.Refused(rig.ErrOf(r.Collect(false)), refusal.Conflict, "purge delay")

	r.Must(r.Drives.Add(rig.Slot(3), false))
	r.Eventually("the rebuild", func() bool {
		d, err := r.Rooms().Members.Get("drive2")
		return err == nil && d.UsedBytes == 0
	})
	r.Finish(r.Drives.Remove("drive2"))
	r.Holds("db@s", 1)
}

// spoil ruins every block of the drives that holds some of data, which must not compress.
func spoil(r *rig.Rig, data []byte) {
	block := make([]byte, engine.BlockSize)
	for _, d := range r.Plugged() {
		for _, offset := range d.Written() {
			if r.OK(drive.Do(d, drive.Read, offset, block)); bytes.Contains(data, block[2000:2016]) {
				d.Spoil(offset, true)
			}
		}
	}
}

func TestUnderADelayNoDriveGoesWhileDataIsLost(t *testing.T) {
	r, noise := guardedArray(t), make([]byte, rig.FillSize)
	r.Must(rand.NewChaCha8([32]byte{}).Read(noise))
	d, _ := r.Attach("db")
	r.OK(d.Write(noise, 0, false))
	r.Must(r.Rooms().Volumes.TakeSnapshots("damaged", "db"))
	r.Finish(r.Collect(false))
	r.Stop()
	spoil(r, noise)
	r.Plug(r.Power.NewDrive(rig.Slot(6), engine.MinDriveSize))
	r.Start()
	r.OK(r.Rooms().Access.Detach("db", "one"))
	if d, _ = r.Attach("db"); d.Read(noise, 0) == nil {
		t.Fatal("nothing is lost")
	}
	expectRefusals := func() {
		t.Helper()
		r.Refused(rig.ErrOf(r.Drives.Remove("drive0")), refusal.Conflict, "some data cannot be read")
		r.Refused(rig.ErrOf(r.Drives.Replace("drive0", rig.Slot(6), false)), refusal.Conflict, "some data cannot be read")
	}
	expectRefusals() // whether or not the losses have been listed yet
	r.Eventually("the losses", func() bool { return r.Status().LostBytes > 0 && !r.Rooms().Catalog.Engine.Losses().Pending() })
	expectRefusals()
	if alerts := fmt.Sprint(paging.All(r.Alerts)); !strings.Contains(alerts, "delete those snapshots (what is deleted stays listed until the purge delay has run") {
		t.Error(alerts)
	}
	r.Must(r.LiftPurgeDelay())
	r.Finish(r.Drives.Remove("drive0"))
	r.Holds("db@s", 1)
}

func TestUnderADelayDataIsNotMovedToAPathOfTheCallersChoosing(t *testing.T) {
	const elsewhere = "/sim/ram0"
	r := guardedArray(t)
	r.Stop()
	r.Plug(r.Power.NewDrive(elsewhere, engine.MinDriveSize))
	r.Adjust = func(c *controller.Config) {
		all := c.Drives.Candidates
		c.Drives.Adopt = func(string) error { return nil }
		c.Drives.Candidates = func() ([]string, error) {
			paths, err := all()
			return slices.DeleteFunc(paths, func(path string) bool { return path == elsewhere }), err
		}
	}
	r.Start()
	r.Refused(rig.ErrOf(r.Drives.Add(elsewhere, false)), refusal.Conflict, "purge delay")
	r.Must(r.LiftPurgeDelay())
	r.Must(r.Drives.Add(elsewhere, false))
}
