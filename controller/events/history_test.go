package events_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/test/rig"
)

// told returns the kinds of the events, oldest first.
func told(h *events.History, filter events.Filter) (kinds []string) {
	for _, e := range slices.Backward(h.All(filter)) {
		kinds = append(kinds, strings.TrimSpace(e.Kind+" "+e.Alert))
	}
	return kinds
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q\nwant %q", got, want)
	}
}

func await(r *rig.Rig, kind string) {
	r.T.Helper()
	r.Eventually(kind, func() bool { r.After(0); return slices.Contains(told(r.Events, events.Filter{}), kind) })
}

func TestAStartSaysWhetherItFollowsACrash(t *testing.T) {
	r := rig.NewManual(t)
	r.Crash()
	r.Crash()
	r.Stop()
	r.Start()
	expect(t, told(r.Events, events.Filter{}), "started", "stopped", "started", "started_after_crash", "started_after_crash", "stopped", "started")
	expect(t, told(r.Events, events.Filter{MinSeverity: alert.Warning}), "started_after_crash", "started_after_crash")
	expect(t, told(r.Events, events.Filter{Since: time.Now().Add(time.Hour)}))
}

func TestALostDriveIsToldOfOnceThroughCrashesUntilItReturns(t *testing.T) {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Stop()
	pulled := r.Pull(rig.Slot(0))
	r.Start()
	await(r, "alert_raised drive_missing")
	r.Eventually("the rebuild", func() bool { return r.HasAlert("drive_missing", alert.Warning) })
	await(r, "rebuild_finished")
	r.Crash()
	r.After(events.SettlingTime)
	r.Plug(pulled)
	await(r, "drive_returned")
	r.Crash()
	all := told(r.Events, events.Filter{})
	since := all[slices.Index(all, "started_after_crash"):]
	expect(t, slices.DeleteFunc(since, func(kind string) bool { return !strings.Contains(kind, "drive_") }), "alert_cleared drive_missing", "drive_returned")
}

func TestADriveThatFailsIsRecordedWithItsRebuild(t *testing.T) {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.After(0)
	r.Drive(rig.Slot(1)).SetFault(simdrive.Dead)
	r.Fill("db", 1)
	await(r, "alert_raised drive_failed")
	await(r, "rebuild_finished")
}

func TestAnAlertThatEndedWhileTheArrayWasOffIsCleared(t *testing.T) {
	r := rig.NewManual(t)
	r.Events.NoteAlerts([]alert.Alert{alert.New("drive_hot", alert.Warning, "hot")})
	r.OK(r.Events.Save())
	r.Crash()
	r.Events.NoteAlerts(nil)
	expect(t, told(r.Events, events.Filter{MinSeverity: alert.Warning}), "alert_raised drive_hot", "started_after_crash")
	r.After(events.SettlingTime)
	expect(t, told(r.Events, events.Filter{MinSeverity: alert.Warning}), "alert_raised drive_hot", "started_after_crash", "alert_cleared drive_hot")
}

func TestTheTimeThatAnArrayWasDownIsKeptOnceItIsUp(t *testing.T) {
	r := rig.NewManual(t)
	r.Stop()
	pulled := []*simdrive.Drive{r.Pull(rig.Slot(0)), r.Pull(rig.Slot(1)), r.Pull(rig.Slot(2))}
	r.Start()
	await(r, "alert_raised array_failed")
	for _, d := range pulled {
		r.Plug(d)
	}
	await(r, "alert_cleared array_failed")
	r.Crash()
	expect(t, told(r.Events, events.Filter{MinSeverity: alert.Critical}), "alert_raised array_failed", "alert_cleared array_failed")
}

func TestScrubsAndPurgesByAgeAreRecorded(t *testing.T) {
	r := rig.NewManual(t)
	r.CreateVolume("old", 1<<20)
	r.OK(r.Rooms().Volumes.Delete("old", false))
	r.Finish(r.Scrub())
	r.After(volumes.UndeleteWindow + time.Minute)
	text := fmt.Sprint(r.Events.All(events.Filter{}))
	if strings.Count(text, "a scrub finished") != 1 || !strings.Contains(text, "volume old was purged") {
		t.Fatal(text)
	}
}

// inMemory returns a history, and a way to let time pass for it.
func inMemory() (*events.History, func(time.Duration)) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	source := clock.Source{Now: func() time.Time { return now }, Uptime: clock.Uptime}
	return events.NewHistory(source, func(events.Event) {}), func(d time.Duration) { now = now.Add(d) }
}

func TestARemovalGoesByTheSerialNumberFirst(t *testing.T) {
	for serial, want := range map[string]string{
		"S6EK01": "remove_drive S6EK01: the removal of drive S6EK01 (/dev/sdc) is under way",
		"":       "remove_drive /dev/sdc: the removal of drive /dev/sdc is under way",
	} {
		h, _ := inMemory()
		lookout := events.Lookout{History: h}
		lookout.SeeJobs([]jobs.Job{{Kind: jobs.RemoveDrive, State: jobs.Running, Drive: "/dev/sdc", DriveSerial: serial}})
		e := h.All(events.Filter{})[0]
		expect(t, []string{e.Object + ": " + e.Message}, want)
	}
}

func about(kind, drive string) alert.Alert {
	return alert.Alert{Kind: kind, Severity: alert.Warning, Drive: drive}
}

func TestAnAlertThatFlapsIsCounted(t *testing.T) {
	h, wait := inMemory()
	const flaps = 5000
	for range flaps {
		h.NoteAlerts([]alert.Alert{about("drive_hot", "a")})
		wait(3 * time.Second)
		h.NoteAlerts(nil)
	}
	all, times := h.All(events.Filter{}), 0
	for _, e := range all {
		times += e.Count
	}
	if last := all[0]; len(all) != 6 || times != 2*flaps || last.Kind != events.AlertCleared || last.At.Sub(last.FirstAt) != (flaps-3)*3*time.Second {
		t.Fatalf("%+v", all)
	}
}

func TestNoNoisePushesOutAnOldFailure(t *testing.T) {
	h, wait := inMemory()
	h.NoteAlerts([]alert.Alert{about("drive_failed", "a"), about("drive_hot", "a")})
	h.NoteAlerts(nil)
	h.Note(events.RebuildFinished, "", "")
	var crowd []alert.Alert
	for n := range 2 * events.MaxProblems {
		wait(2 * time.Hour) // too long for repeats to be counted
		h.NoteAlerts([]alert.Alert{about("drive_hot", "b")}[:n%2])
		h.Note(events.JobFinished, fmt.Sprint(n), "")
		crowd = append(crowd, about("writes_lost", fmt.Sprint(n)))
	}
	h.NoteAlerts(crowd)
	all := told(h, events.Filter{})
	if len(all) != events.MaxProblems+events.MaxRoutine {
		t.Errorf("there are %d events", len(all))
	}
	expect(t, slices.Sorted(slices.Values(all[:5])), "alert_cleared drive_failed", "alert_cleared drive_hot", "alert_raised drive_failed", "alert_raised drive_hot", "rebuild_finished")
}

func TestWhatIsForgottenLeavesTheDrivesToo(t *testing.T) {
	r := rig.NewManual(t)
	for n := range 2 * events.MaxRoutine {
		if r.Events.Note(events.JobFinished, fmt.Sprint(n), ""); n%100 == 0 {
			r.OK(r.Events.Save())
		}
	}
	r.OK(r.Events.Save())
	before := r.Events.All(events.Filter{})
	r.Crash()
	stored, err := events.LoadHistory(r.Rooms().Catalog)
	if r.OK(err); stored.Len() != events.MaxRoutine+1 || !slices.Equal(r.Events.All(events.Filter{})[1:], before) {
		t.Fatalf("%d events are stored", stored.Len())
	}
}
