package controller

import (
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestAnArrayWithoutRoomForARebuild(t *testing.T) {
	r := newBlankRig(t, 4)
	r.ok(r.Format(FormatSpec{}))
	r.must(r.a().CreateHost(HostSpec{Name: "one", IQNs: []string{testIQN}}))
	kept := r.Status().UsableBytes
	r.refused(r.a().ChangeSettings(Settings{RebuildRoom: new(false), Tuning: Tuning{RebuildSharePercent: new(9)}}), Invalid, "10 to 100")
	if !*r.a().Settings().RebuildRoom {
		t.Fatal("a refused change gave up the room")
	}
	r.ok(r.a().ChangeSettings(Settings{RebuildRoom: new(false), Tuning: Tuning{RebuildSharePercent: new(80)}}))
	r.crash()
	if s := r.a().Settings(); *s.RebuildRoom || *s.RebuildSharePercent != 80 || r.Status().UsableBytes < kept*3/2 || len(r.alerts()) != 0 {
		t.Fatalf("%+v, %+v", r.Status(), r.alerts())
	}

	r.storeNoise("db", (kept*5/4)&^(1<<20-1))
	r.eventually("the warning", func() bool { return r.hasAlert("rebuild_no_room", Warning) })
	r.refused(r.a().ChangeSettings(Settings{RebuildRoom: new(true), ScrubIntervalHours: new(5)}), Conflict, "add a drive")
	if *r.a().Settings().ScrubIntervalHours == 5 {
		t.Fatal("half of a refused change was made")
	}
	r.pull(slot(1)).SetFault(simdrive.Unplugged)
	r.eventually("the critical alert", func() bool { return r.hasAlert("short_of_parity", Critical) })
	if r.hasAlert("rebuild_no_room", Warning) {
		t.Fatal("the warning stays while a drive is out")
	}
}

func TestNoAlertSaysMoreThanFull(t *testing.T) {
	if alerts := spaceAlerts(engine.Status{StoredBytes: 107, UsableBytes: 100}, 0); !strings.Contains(alerts[0].Message, " 100% full") {
		t.Fatal(alerts)
	}
}
