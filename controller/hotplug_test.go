package controller

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// unplug takes a drive out from under a running controller.
func (r *rig) unplug(path string) *simdrive.Drive {
	d := r.pull(path)
	d.SetFault(simdrive.Unplugged)
	return d
}

func (r *rig) member(name string) Drive {
	r.t.Helper()
	d, err := r.a().Drive(name)
	r.ok(err)
	return d
}

func (r *rig) awaitSerials(serials ...string) {
	r.t.Helper()
	r.eventually("serial numbers to be recorded", func() bool {
		var recorded []string
		r.ok(nameplatesRecord.Each(r.a(), func(_ string, plates map[string]Nameplate) error {
			for plate := range maps.Values(plates) {
				recorded = append(recorded, plate.Serial)
			}
			return nil
		}))
		slices.Sort(recorded)
		return slices.Equal(recorded, serials)
	})
}

func withSerial(serial string) DriveFacts { return DriveFacts{Nameplate: Nameplate{"SIM", serial}} }

func TestAnIdleDriveIsMissedAndReturnsByItself(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	r.finish(r.Collect(false))
	d := r.unplug(slot(2))
	r.eventually("the drive to be closed", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return !slices.Contains(r.rack.held, drive.Drive(d))
	})
	if m := r.member("drive2"); m.State != "missing" {
		t.Fatalf("%+v", m)
	}
	r.fill("db", 2)
	d.SetFault(simdrive.Healthy)
	r.plug(d)
	r.eventually("its return", func() bool { return r.member("drive2").State == "online" && r.Status().State == "healthy" })
	r.unplug(slot(0))
	r.unplug(slot(1))
	r.crash()
	r.holds("db", 2)
}

func TestANewDriveAtAnOldPathIsAStranger(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.facts.Store(slot(3), withSerial("OLD"))
	r.ahead.Add(int64(factsInterval))
	r.awaitSerials("OLD")
	r.create("db", testData)
	r.unplug(slot(3))
	r.fill("db", 1) // which fails the drive before it is known to be gone
	r.facts.Store(slot(3), withSerial("NEW"))
	stranger := r.power.NewDrive(slot(3), engine.MinDriveSize)
	r.plug(stranger)
	r.eventually("both to be listed", func() bool { return r.driveStates()[slot(3)] == "blank missing" })

	r.crash()
	r.eventually("the stranger's serial", func() bool {
		page, err := r.Drives(Cursor{})
		return err == nil && slices.ContainsFunc(page.Items, func(d Drive) bool { return d.Serial == "NEW" && d.State == "blank" })
	})
	if alerts := r.Alerts(Cursor{}).Items; len(alerts) != 1 || !strings.Contains(alerts[0].Message, "(SIM, serial OLD) is missing") || stranger.Changes() != 0 {
		t.Fatalf("%+v, and %d writes to the stranger", alerts, stranger.Changes())
	}
	r.finish(r.ReplaceDrive("OLD", slot(3), false))
	r.awaitSerials("NEW")
	r.holds("db", 1)
}

func TestASerialThatWasShownIsKept(t *testing.T) {
	r := newRig(t)
	r.Controller.stop() // no chore is to save it
	r.chores.Wait()
	r.census.refresh(nil, time.Now(), nil)
	r.census.refresh([]string{slot(1)}, time.Now(), func(string) DriveFacts { return withSerial("S") })
	r.eventually("the answer", func() bool { return r.member("drive1").Serial == "S" })
	r.census.refresh(nil, time.Now(), nil)
	if m := r.member("drive1"); m.Serial != "S" {
		t.Fatalf("%+v", m)
	}
}

func TestWhatADriveSaysRaisesAlerts(t *testing.T) {
	for want, facts := range map[string]DriveFacts{
		"":                        {WearPercent: new(89), Temperature: new(75), TemperatureLimit: new(76)},
		"warning drive_worn ":     {WearPercent: new(90), Temperature: new(69)},
		"critical drive_worn ":    {WearPercent: new(100)},
		"warning drive_hot ":      {Temperature: new(70)},
		"critical drive_warning ": {Warning: "it is dying"},
	} {
		var got string
		for _, a := range driveAlerts(engine.Status{}, []Drive{{State: "online", DriveFacts: facts}}) {
			got += a.key()
		}
		if got != want {
			t.Errorf("%+v raises %q, want %q", facts, got, want)
		}
	}
}

func TestAHungDriveIsAskedOnceAndHoldsUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			c         census
			questions atomic.Int32
		)
		path, answers := filepath.Join(t.TempDir(), "sda"), make(chan DriveFacts)
		after := func(d time.Duration) {
			time.Sleep(d)
			c.refresh([]string{path}, time.Now(), func(string) DriveFacts { questions.Add(1); return <-answers })
			synctest.Wait()
		}
		expect := func(asked int32, serial string, measured bool) {
			t.Helper()
			synctest.Wait()
			if f := c.factsOf(path); questions.Load() != asked || f.Serial != serial || (f.Temperature != nil) != measured {
				t.Errorf("after %d questions: %+v", questions.Load(), f)
			}
		}
		after(0)
		answers <- DriveFacts{Nameplate: Nameplate{Serial: "A\x1b[2J\r\n\xff"}, Temperature: new(40)}
		after(factsInterval - time.Second)
		expect(1, "A?[2J ?", true)
		after(time.Second)
		after(factsInterval)
		expect(2, "A?[2J ?", true)
		after(factsLifetime)
		expect(2, "A?[2J ?", false)

		if err := os.WriteFile(path, nil, 0o600); err != nil { // another drive takes the path
			t.Error(err)
		}
		after(0)
		answers <- withSerial("LATE")
		expect(3, "", false)
		answers <- withSerial(strings.Repeat("B", 1000))
		expect(3, strings.Repeat("B", maxNameplateText), false)
	})
}
