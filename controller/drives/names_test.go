package drives_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
)

func listed(r *rig.Rig) []drives.Drive {
	page, err := r.Drives.List(paging.Cursor{})
	r.OK(err)
	return page.Items
}

func awaitListed(r *rig.Rig, serial string) {
	r.T.Helper()
	r.Eventually(serial, func() bool {
		return slices.ContainsFunc(listed(r), func(d drives.Drive) bool { return d.Serial == serial })
	})
}

// swapWithThePowerOff puts a blank drive where the fourth was.
func swapWithThePowerOff(r *rig.Rig, report drives.SelfReport) {
	r.Stop()
	r.Pull(rig.Slot(3))
	r.Plug(r.Power.NewDrive(rig.Slot(3), engine.MinDriveSize))
	r.Reports.Store(rig.Slot(3), report)
	r.Start()
}

func refused(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestADriveIsReplacedBySerialNumbersAfterASwapWithThePowerOff(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Reports.Store(rig.Slot(3), withSerial("OLD"))
	r.Ahead.Add(int64(drives.AskInterval))
	awaitSerials(r, "OLD")
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	swapWithThePowerOff(r, withSerial("NEW"))
	awaitListed(r, "NEW")

	_, err := r.Drives.Replace("OLD", "NEWER", false)
	refused(t, err, `no drive in sight has the serial number or the name "NEWER"`)
	job, err := r.Drives.Replace("old", "NEW", false)
	if r.Finish(job, err); job.DriveSerial != "OLD" {
		t.Errorf("the job is %+v", job)
	}
	awaitSerials(r, "NEW")
	r.Holds("db", 1)
}

func TestNoTwoDrivesHaveOneName(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	old := member(r, "drive3")
	for _, n := range []int{0, 1} { // as two namespaces of one drive do
		r.Reports.Store(rig.Slot(n), withSerial("SHARED"))
	}
	r.Reports.Store(rig.Slot(2), withSerial("OWN"))
	swapWithThePowerOff(r, drives.SelfReport{})
	awaitSerials(r, "OWN", "SHARED", "SHARED")

	var names []string
	for _, d := range listed(r) {
		names = append(names, d.Name)
	}
	if want := []string{"drive0", "drive1", "OWN", "drive3", old.ID[:8], "drive4", "drive5"}; !slices.Equal(names, want) {
		t.Errorf("the names are %q, not %q", names, want)
	}
	_, err := r.Drives.Remove("SHARED")
	refused(t, err, `2 drives are named "SHARED"`)
	r.Must(r.Drives.Add("drive3", false))
	_, err = r.Drives.Remove("drive3")
	refused(t, err, old.ID+" is "+old.ID[:8]+" (last seen as "+old.Path+")")
	r.Finish(r.Drives.Remove(old.ID[:8]))
}

func TestTheSlotOfADeadDriveIsLitUntilAnotherIsInIt(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	inSlot := func(serial, slot string) drives.SelfReport {
		return drives.SelfReport{Nameplate: drives.Nameplate{Serial: serial, Slot: slot}, Locate: new(false)}
	}
	var lights sync.Map
	r.Stop()
	r.Adjust = func(c *controller.Config) {
		c.Drives.SetLight = func(slot string, on bool) error {
			if slot == "dark" {
				return errors.New("no bulb")
			}
			lights.Store(slot, on)
			return nil
		}
	}
	r.Reports.Store(rig.Slot(2), inSlot("DARK", "dark"))
	r.Reports.Store(rig.Slot(3), inSlot("OLD", "7"))
	r.Start()
	awaitSerials(r, "DARK", "OLD")
	_, err := r.Drives.Locate("drive0", true)
	refused(t, err, "does not say which slot")
	_, err = r.Drives.Locate("DARK", true)
	refused(t, err, "no bulb")

	r.Stop()
	r.Pull(rig.Slot(3))
	r.Start()
	r.Must(r.Drives.Locate("OLD", true))
	if on, _ := lights.Load("7"); on != true || !*member(r, "OLD").Locate {
		t.Errorf("the light is %v, and the drive %+v", on, member(r, "OLD"))
	}
	if alerts := paging.All(r.Alerts); !strings.HasPrefix(alerts[0].Message, "drive OLD (slot 7, last seen as "+rig.Slot(3)+") is missing") {
		t.Errorf("%+v", alerts)
	}

	r.Reports.Store(rig.Slot(3), inSlot("NEW", "7")) // the kernel has turned the light off
	r.Plug(r.Power.NewDrive(rig.Slot(3), engine.MinDriveSize))
	awaitListed(r, "NEW")
	_, err = r.Drives.Locate("OLD", true)
	refused(t, err, "which now holds NEW")
	if slices.ContainsFunc(listed(r), func(d drives.Drive) bool { return d.Locate != nil && *d.Locate }) {
		t.Errorf("a light is still shown as on: %+v", listed(r))
	}
}
