package drives_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
)

// unplug takes a drive out from under a running controller.
func unplug(r *rig.Rig, path string) *simdrive.Drive {
	d := r.Pull(path)
	d.SetFault(simdrive.Unplugged)
	return d
}

func member(r *rig.Rig, name string) drives.Drive {
	r.T.Helper()
	d, err := r.Rooms().Members.Get(name)
	r.OK(err)
	return d
}

func awaitSerials(r *rig.Rig, serials ...string) {
	r.T.Helper()
	r.Eventually("serial numbers to be recorded", func() bool {
		var recorded []string
		r.OK(drives.NameplatesRecord.Each(r.Rooms().Catalog, func(_ string, plates map[string]drives.Nameplate) error {
			for plate := range maps.Values(plates) {
				recorded = append(recorded, plate.Serial)
			}
			return nil
		}))
		slices.Sort(recorded)
		return slices.Equal(recorded, serials)
	})
}

func withSerial(serial string) drives.SelfReport {
	return drives.SelfReport{Nameplate: drives.Nameplate{Model: "SIM", Serial: serial}}
}

func TestAnIdleDriveIsMissedAndReturnsByItself(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Finish(r.Collect(false))
	d := unplug(r, rig.Slot(2))
	r.Eventually("the drive to be closed", func() bool { return !r.Drives.Holds(d) })
	if m := member(r, "drive2"); m.State != "missing" {
		t.Fatalf("%+v", m)
	}
	r.Fill("db", 2)
	d.SetFault(simdrive.Healthy)
	r.Plug(d)
	r.Eventually("its return", func() bool { return member(r, "drive2").State == "online" && r.Status().State == "healthy" })
	unplug(r, rig.Slot(0))
	unplug(r, rig.Slot(1))
	r.Crash()
	r.Holds("db", 2)
}

func TestANewDriveAtAnOldPathIsAStranger(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Reports.Store(rig.Slot(3), withSerial("OLD"))
	r.Ahead.Add(int64(drives.AskInterval))
	awaitSerials(r, "OLD")
	r.CreateVolume("db", rig.FillSize)
	unplug(r, rig.Slot(3))
	r.Fill("db", 1) // which fails the drive before it is known to be gone
	r.Reports.Store(rig.Slot(3), withSerial("NEW"))
	stranger := r.Power.NewDrive(rig.Slot(3), engine.MinDriveSize)
	r.Plug(stranger)
	r.Eventually("both to be listed", func() bool { return r.DriveStates()[rig.Slot(3)] == "blank missing" })

	r.Crash()
	r.Eventually("the stranger's serial", func() bool {
		page, err := r.Drives.List(paging.Cursor{})
		return err == nil && slices.ContainsFunc(page.Items, func(d drives.Drive) bool { return d.Serial == "NEW" && d.State == "blank" })
	})
	if alerts := r.Alerts(paging.Cursor{}).Items; len(alerts) != 1 || !strings.Contains(alerts[0].Message, "OLD (SIM, last seen as "+rig.Slot(3)+") is missing") || stranger.Changes() != 0 {
		t.Fatalf("%+v, and %d writes to the stranger", alerts, stranger.Changes())
	}
	r.Finish(r.Drives.Replace("OLD", rig.Slot(3), false))
	awaitSerials(r, "NEW")
	r.Holds("db", 1)
}

func TestASerialThatWasShownIsKept(t *testing.T) {
	r := rig.NewManual(t) // no chore is to save it
	r.Drives.Ask(func(string) drives.SelfReport { return withSerial("S") }, rig.Slot(1))
	r.Eventually("the answer", func() bool { return member(r, "drive1").Serial == "S" })
	r.Drives.Ask(nil)
	if m := member(r, "drive1"); m.Serial != "S" {
		t.Fatalf("%+v", m)
	}
}
