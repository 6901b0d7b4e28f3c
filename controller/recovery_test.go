package controller

import (
	"fmt"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
)

// A relocated drive is one that has been plugged into another bay.
type relocated struct {
	*simdrive.Drive
	path string
}

func (d relocated) Name() string { return d.path }

func TestADriveSwappedUnderItsPathIsTriedAtOnce(t *testing.T) {
	r := newRig(t)
	r.stop()
	second := r.pull(slot(1))
	r.pull(slot(2))
	r.pull(slot(3))
	r.adjust = func(c *Config) {
		c.Candidates = func() ([]string, error) { return []string{slot(0), slot(1), slot(4), slot(5)}, nil }
		c.OpenDrive = func(path string) (drive.Drive, error) {
			if d := r.drive(path); d != nil {
				return d, nil
			}
			return relocated{r.drive(slot(0)), path}, nil
		}
	}
	r.start()
	r.mu.Lock() // or the housekeeper's own retry could pass for this one
	defer r.mu.Unlock()
	if r.Status().State != Failed {
		t.Fatalf("%+v", r.Status())
	}
	r.plug(second)
	r.must(r.rescan())
	r.a()
}

func TestWhatIsKnownAgainstAMemberHasAnAlert(t *testing.T) {
	var kinds []string
	for _, a := range flawAlerts(Drive{State: "online", Behind: true, Suspect: true, UnresolvedRepairs: 9}) {
		kinds = append(kinds, a.Kind)
	}
	if fmt.Sprint(kinds) != "[drive_behind drive_suspect drive_repaired]" || flawAlerts(Drive{State: "missing", Behind: true}) != nil {
		t.Errorf("the alerts are %v", kinds)
	}
}

func TestDamageAlertsAreBounded(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	for n := range maxDamageAlerts + 1 {
		r.must(r.a().CreateVolume(VolumeSpec{Name: fmt.Sprint("clone", n)}, "db"))
	}
	r.stop()
	for n := range 3 {
		r.pull(slot(2 * n))
	}
	r.start()
	r.refused(r.Recover(""), Invalid, "id of a way")
	recovery, err := r.Recovery()
	r.ok(err)
	r.ok(r.Recover(recovery.Ways[0].ID))
	r.eventually("the losses", func() bool { return r.Status().LostBytes > 0 })
	r.after(time.Second)
	named, counted := 0, ""
	for _, a := range All(r.Alerts) {
		if a.Volume != "" {
			named++
		} else if a.Kind == "volume_damaged" {
			counted = a.Message
		}
	}
	if named != maxDamageAlerts || counted != "2 more volumes have lost data: basalt losses lists them all" || len(All(r.a().Losses)) != maxDamageAlerts+2 {
		t.Errorf("%d volumes are named, and then: %s", named, counted)
	}
}
