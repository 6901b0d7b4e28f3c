package controller

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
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
	*rig
	braking atomic.Pointer[func() bool]
}

// newJobRig has some thirty segments of data.
func newJobRig(t *testing.T) *jobRig {
	r := &jobRig{rig: newRig(t)}
	r.storeNoise("db", 96<<20)
	r.stop()
	r.adjust = func(c *Config) {
		open := c.OpenDrive
		c.OpenDrive = func(path string) (drive.Drive, error) {
			d, err := open(path)
			if err != nil {
				return nil, err
			}
			return brake{d, &r.braking}, nil
		}
	}
	r.start()
	return r
}

func (r *rig) storeNoise(volume string, size int64) {
	r.t.Helper()
	r.create(volume, size)
	d, _ := r.attach(volume)
	p, noise := make([]byte, 1<<20), rand.NewChaCha8([32]byte{})
	for offset := int64(0); offset < size; offset += int64(len(p)) {
		r.must(noise.Read(p))
		r.ok(d.Write(p, offset, false))
	}
}

func (r *rig) job(jobID string) Job {
	r.t.Helper()
	j, err := r.Job(jobID)
	r.ok(err)
	return j
}

// scrubPartly returns a scrub that has done a third, and goes slowly from there.
func (r *jobRig) scrubPartly() Job {
	r.t.Helper()
	j, err := r.Scrub()
	r.ok(err)
	c, jobID := r.Controller, j.ID
	r.braking.Store(new(func() bool {
		now, _ := c.Job(jobID)
		return now.State == JobRunning && now.Progress > 0.25
	}))
	r.eventually("a third of the scrub", func() bool { return r.job(j.ID).Progress > 0.33 })
	if j = r.job(j.ID); j.State != JobRunning || j.BytesPerSecond <= 0 || j.SecondsLeft == nil {
		r.t.Fatalf("%+v", j)
	}
	return j
}

func (r *rig) cancel(j Job, err error) {
	r.t.Helper()
	r.ok(err)
	r.must(r.CancelJob(j.ID))
	r.eventually("the job to stop", func() bool { return r.job(j.ID).State != JobRunning })
	if j = r.job(j.ID); j.State != JobFailed || !j.Cancelled || j.Error != "it was cancelled" {
		r.t.Fatalf("%+v", j)
	}
}

func TestAScrubGoesOnNearWhereItWas(t *testing.T) {
	r := newJobRig(t)
	r.finish(r.Scrub())
	whole := r.Status()
	for name, restart := range map[string]func(){
		"a crash": func() { r.after(bookmarkInterval); r.crash() },
		"a stop":  func() { r.stop(); r.start() },
	} {
		before := r.Status().DriveBytesRead
		r.finish(r.Scrub())
		all := r.Status().DriveBytesRead - before
		j := r.scrubPartly()
		restart()
		r.braking.Store(nil)
		r.finish(j, nil)
		if s := r.Status(); s.DriveBytesRead > all*4/5 || s.LastScrub.Blocks < whole.LastScrub.Blocks {
			t.Errorf("after %s it read %d bytes of %d, and counts %d blocks of %d", name, s.DriveBytesRead, all, s.LastScrub.Blocks, whole.LastScrub.Blocks)
		}
	}
	if r.crash(); len(r.Jobs(Cursor{}).Items) != 0 {
		t.Fatal("a finished scrub came back")
	}
}

func TestAPausedScrubWaitsAndIsNotForgotten(t *testing.T) {
	r := newJobRig(t)
	r.ok(r.a().ChangeSettings(Settings{ScrubIntervalHours: new(0)}))
	j := r.scrubPartly()
	r.must(r.PauseJob(j.ID))
	r.must(r.ResumeJob(j.ID))
	r.must(r.PauseJob(j.ID))
	r.braking.Store(nil)
	r.crash()
	if r.after(6 * day); r.hasAlert("scrub_overdue", Warning) {
		t.Fatal("the alert is early")
	}
	r.after(2 * day)
	if now := r.job(j.ID); now.State != JobRunning || !now.Paused || now.Progress < j.Progress || now.SecondsLeft != nil || !r.hasAlert("scrub_overdue", Warning) {
		t.Fatalf("%+v, %+v", now, r.Alerts(Cursor{}))
	}
	asked, err := r.Scrub()
	if r.finish(asked, err); asked.ID != j.ID || r.hasAlert("scrub_overdue", Warning) {
		t.Fatalf("%+v, %+v", asked, r.Alerts(Cursor{}))
	}
	r.refused(errOf(r.PauseJob(j.ID)), Conflict, "ended")
	r.refused(errOf(r.CancelJob(j.ID)), Conflict, "ended")
}

func TestACancelledScrubRestsForADay(t *testing.T) {
	r := newJobRig(t)
	j := r.scrubPartly()
	r.after(8 * day) // so the schedule is due
	r.cancel(j, nil)
	r.braking.Store(nil)
	r.crash()
	if r.after(scrubRespite / 2); len(r.Jobs(Cursor{}).Items) != 0 {
		t.Fatalf("%+v", r.Jobs(Cursor{}))
	}
	r.after(scrubRespite)
	r.eventually("the scheduled scrub", func() bool { return r.Status().LastScrub != nil })
}

func TestARemovalStartsAtOnceDuringAScrub(t *testing.T) {
	r := newJobRig(t)
	scrub := r.scrubPartly()
	removal, err := r.RemoveDrive("drive3")
	r.ok(err)
	r.eventually("the removal to move", func() bool { return r.job(removal.ID).Progress > 0 })
	if scrub = r.job(scrub.ID); scrub.Progress == 1 {
		t.Fatal("the removal waited for the scrub")
	}
	r.braking.Store(nil)
	r.finish(removal, nil)
	r.finish(scrub, nil)
}

func TestRemovalsAndCollectionsCanBeCancelled(t *testing.T) {
	r := newJobRig(t)
	r.braking.Store(new(func() bool { return true }))
	removal, err := r.RemoveDrive("drive3")
	r.refused(errOf(r.PauseJob(removal.ID)), Conflict, "only a scrub")
	r.cancel(removal, err)
	r.cancel(r.Collect(true))
	r.braking.Store(nil)
	if state := r.driveStates()[slot(3)]; state != "online" {
		t.Fatalf("the drive is %q", state)
	}
	r.finish(r.Scrub())
}

func TestTheRateIsOfTheRecentPast(t *testing.T) {
	var s speedometer
	at := engine.Progress{Total: 100_000}
	for second := range 121 {
		if at.Done += 10; second < 60 {
			at.Done += 990
		}
		s.note(time.Duration(second)*time.Second, at)
	}
	if rate, left := s.read(2 * time.Minute); rate != 10 || *left != (at.Total-at.Done)/10 {
		t.Errorf("%d bytes a second, and %d seconds left", rate, *left)
	}
	if rate, left := s.read(3 * time.Minute); rate != 0 || left != nil {
		t.Errorf("work that stands still does %d bytes a second", rate)
	}
}
