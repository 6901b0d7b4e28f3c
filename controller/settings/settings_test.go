package settings_test

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestAnArrayWithoutRoomForARebuild(t *testing.T) {
	r := rig.NewBlank(t, 4)
	r.OK(r.Drives.Format(drives.FormatSpec{}))
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	kept := r.Status().UsableBytes
	r.Refused(r.Rooms().Settings.Change(settings.Settings{RebuildRoom: new(false), Tuning: settings.Tuning{RebuildSharePercent: new(9)}}), refusal.Invalid, "10 to 100")
	if !*r.Rooms().Settings.Get().RebuildRoom {
		t.Fatal("a refused change gave up the room")
	}
	r.OK(r.Rooms().Settings.Change(settings.Settings{RebuildRoom: new(false), Tuning: settings.Tuning{RebuildSharePercent: new(80)}}))
	r.Crash()
	if s := r.Rooms().Settings.Get(); *s.RebuildRoom || *s.RebuildSharePercent != 80 || r.Status().UsableBytes < kept*3/2 || len(paging.All(r.Alerts)) != 0 {
		t.Fatalf("%+v, %+v", r.Status(), paging.All(r.Alerts))
	}

	r.StoreNoise("db", (kept*5/4)&^(1<<20-1))
	r.Eventually("the warning", func() bool { return r.HasAlert("rebuild_no_room", alert.Warning) })
	r.Refused(r.Rooms().Settings.Change(settings.Settings{RebuildRoom: new(true), ScrubIntervalHours: new(5)}), refusal.Conflict, "add a drive")
	if *r.Rooms().Settings.Get().ScrubIntervalHours == 5 {
		t.Fatal("half of a refused change was made")
	}
	r.Pull(rig.Slot(1)).SetFault(simdrive.Unplugged)
	r.Eventually("the critical alert", func() bool { return r.HasAlert("short_of_parity", alert.Critical) })
	if r.HasAlert("rebuild_no_room", alert.Warning) {
		t.Fatal("the warning stays while a drive is out")
	}
}
