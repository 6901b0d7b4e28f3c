package scrub_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/scrub"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/test/rig"
)

// A brake delays a drive's reads while its condition holds, so that a job can be caught at work.
type brake struct {
	drive.Drive
	when *atomic.Pointer[func() bool]
}

func (b brake) Start(request *drive.Request) {
	if when := b.when.Load(); when != nil && request.Verb.Reads() && (*when)() {
		time.AfterFunc(150*time.Millisecond, func() { b.Drive.Start(request) })
	} else {
		b.Drive.Start(request)
	}
}

type jobRig struct {
	*rig.Rig
	braking atomic.Pointer[func() bool]
}

// newJobRig has some thirty segments of data.
func newJobRig(t *testing.T) *jobRig {
	r := &jobRig{Rig: rig.New(t)}
	r.StoreNoise("db", 96<<20)
	r.Stop()
	r.Adjust = func(c *controller.Config) {
		open := c.Drives.OpenDrive
		c.Drives.OpenDrive = func(path string) (drive.Drive, error) {
			d, err := open(path)
			if err != nil {
				return nil, err
			}
			return brake{d, &r.braking}, nil
		}
	}
	r.Start()
	return r
}

func (r *jobRig) job(jobID string) jobs.Job {
	r.T.Helper()
	j, err := r.Jobs.Get(jobID)
	r.OK(err)
	return j
}

// scrubPartly returns a scrub that has done a third, and goes slowly from there.
func (r *jobRig) scrubPartly() jobs.Job {
	r.T.Helper()
	j, err := r.Scrub()
	r.OK(err)
	c, jobID := r.Controller, j.ID
	r.braking.Store(new(func() bool {
		now, _ := c.Jobs.Get(jobID)
		return now.State == jobs.Running && now.Progress > 0.25
	}))
	r.Eventually("a third of the scrub", func() bool { return r.job(j.ID).Progress > 0.33 })
	if j = r.job(j.ID); j.State != jobs.Running || j.BytesPerSecond <= 0 || j.SecondsLeft == nil {
		r.T.Fatalf("%+v", j)
	}
	return j
}

func (r *jobRig) cancel(j jobs.Job, err error) {
	r.T.Helper()
	r.OK(err)
	r.Must(r.Jobs.Cancel(j.ID))
	r.Eventually("the job to stop", func() bool { return r.job(j.ID).State != jobs.Running })
	if j = r.job(j.ID); j.State != jobs.Failed || !j.Cancelled || j.Error != "it was cancelled" {
		r.T.Fatalf("%+v", j)
	}
}

func TestAScrubGoesOnNearWhereItWas(t *testing.T) {
	r := newJobRig(t)
	r.Finish(r.Scrub())
	whole := r.Status()
	for name, restart := range map[string]func(){
		"a crash": func() { r.After(scrub.BookmarkInterval); r.Crash() },
		"a stop":  func() { r.Stop(); r.Start() },
	} {
		before := r.Status().DriveBytesRead
		r.Finish(r.Scrub())
		all := r.Status().DriveBytesRead - before
		j := r.scrubPartly()
		restart()
		r.braking.Store(nil)
		r.Finish(j, nil)
		if s := r.Status(); s.DriveBytesRead > all*4/5 || s.LastScrub.Blocks < whole.LastScrub.Blocks {
			t.Errorf("after %s it read %d bytes of %d, and counts %d blocks of %d", name, s.DriveBytesRead, all, s.LastScrub.Blocks, whole.LastScrub.Blocks)
		}
	}
	if r.Crash(); len(r.Jobs.List(paging.Cursor{}).Items) != 0 {
		t.Fatal("a finished scrub came back")
	}
}

func TestAPausedScrubWaitsAndIsNotForgotten(t *testing.T) {
	r := newJobRig(t)
	r.OK(r.Rooms().Settings.Change(settings.Settings{ScrubIntervalHours: new(0)}))
	j := r.scrubPartly()
	r.Must(r.Jobs.Pause(j.ID))
	r.Must(r.Jobs.Resume(j.ID))
	r.Must(r.Jobs.Pause(j.ID))
	r.braking.Store(nil)
	r.Crash()
	if r.After(6 * clock.Day); r.HasAlert("scrub_overdue", alert.Warning) {
		t.Fatal("the alert is early")
	}
	r.After(2 * clock.Day)
	if now := r.job(j.ID); now.State != jobs.Running || !now.Paused || now.Progress < j.Progress || now.SecondsLeft != nil || !r.HasAlert("scrub_overdue", alert.Warning) {
		t.Fatalf("%+v, %+v", now, r.Alerts(paging.Cursor{}))
	}
	asked, err := r.Scrub()
	if r.Finish(asked, err); asked.ID != j.ID || r.HasAlert("scrub_overdue", alert.Warning) {
		t.Fatalf("%+v, %+v", asked, r.Alerts(paging.Cursor{}))
	}
	r.Refused(rig.ErrOf(r.Jobs.Pause(j.ID)), refusal.Conflict, "ended")
	r.Refused(rig.ErrOf(r.Jobs.Cancel(j.ID)), refusal.Conflict, "ended")
}

func TestACancelledScrubRestsForADay(t *testing.T) {
	r := newJobRig(t)
	j := r.scrubPartly()
	r.After(8 * clock.Day) // so the schedule is due
	r.cancel(j, nil)
	r.braking.Store(nil)
	r.Crash()
	if r.After(scrub.RestAfterCancel / 2); len(r.Jobs.List(paging.Cursor{}).Items) != 0 {
		t.Fatalf("%+v", r.Jobs.List(paging.Cursor{}))
	}
	r.After(scrub.RestAfterCancel)
	r.Eventually("the scheduled scrub", func() bool { return r.Status().LastScrub != nil })
}

func TestARemovalStartsAtOnceDuringAScrub(t *testing.T) {
	r := newJobRig(t)
	running := r.scrubPartly()
	removal, err := r.Drives.Remove("drive3")
	r.OK(err)
	r.Eventually("the removal to move", func() bool { return r.job(removal.ID).Progress > 0 })
	if running = r.job(running.ID); running.Progress == 1 {
		t.Fatal("the removal waited for the scrub")
	}
	r.braking.Store(nil)
	r.Finish(removal, nil)
	r.Finish(running, nil)
}

func TestRemovalsAndCollectionsCanBeCancelled(t *testing.T) {
	r := newJobRig(t)
	r.braking.Store(new(func() bool { return true }))
	removal, err := r.Drives.Remove("drive3")
	r.Refused(rig.ErrOf(r.Jobs.Pause(removal.ID)), refusal.Conflict, "only a scrub")
	r.cancel(removal, err)
	r.cancel(r.Collect(true))
	r.braking.Store(nil)
	if state := r.DriveStates()[rig.Slot(3)]; state != "online" {
		t.Fatalf("the drive is %q", state)
	}
	r.Finish(r.Scrub())
}

func TestTheScrubScheduleOutlivesRestarts(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.OK(r.Rooms().Settings.Change(settings.Settings{ScrubIntervalHours: new(10)}))
	r.After(6 * time.Hour)
	if all := paging.All(r.Jobs.List); len(all) != 0 {
		t.Fatalf("too early: %+v", all)
	}
	r.Stop()
	r.Drive(rig.Slot(2)).Rot(1<<20, 0.5)
	r.Start()
	r.After(6 * time.Hour)
	r.Eventually("the scheduled scrub", func() bool { return r.Status().LastScrub != nil && !r.Jobs.IsRunning(jobs.Scrub) })
	r.Crash()
	s := r.Status()
	if s.LastScrub.Repaired == 0 || !r.HasAlert("scrub_damage", alert.Warning) || s.NextScrubAt.Sub(s.LastScrub.FinishedAt) != 10*time.Hour {
		t.Fatalf("%+v, next at %v", s.LastScrub, s.NextScrubAt)
	}
	if r.Finish(r.Scrub()); r.HasAlert("scrub_damage", alert.Warning) {
		t.Fatal("a clean scrub left the alert")
	}
}
