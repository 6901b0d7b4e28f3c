package controller

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const scrubRunRecords Records[scrubRunRecord] = "scrub_run"

// A scrubRunRecord is in the catalog while a scrub is under way, so that its job outlives a restart.
type scrubRunRecord struct {
	Job       string         `json:"job"`
	StartedAt time.Time      `json:"started_at"`
	PausedAt  *clock.Reading `json:"paused_at,omitempty"`
	Done      int64          `json:"done"`
	Total     int64          `json:"total"`
	Bookmark  scrubBookmark  `json:"bookmark"`
}

type scrubBookmark struct {
	Segment    uint32 `json:"segment"`
	Blocks     int64  `json:"blocks"`
	Repairable int64  `json:"repairable"`
	Repaired   int64  `json:"repaired"`
}

// A scrubber has the one scrub that may be under way. Its job calls the engine once for each
// stretch between pauses, so a paused scrub holds nothing there.
type scrubber struct {
	// mu is held while the record is written. It comes before Array.changing and jobs.mu.
	mu      sync.Mutex
	run     *scrubRun
	takenUp bool // the catalog has been looked at
	// pausedAt mirrors the run's, for alerts, which never wait for a drive.
	pausedAt atomic.Pointer[clock.Reading]
}

type scrubRun struct {
	array   *Array
	job     *job
	record  scrubRunRecord // as last saved
	savedAt time.Duration  // an uptime
	// interrupt ends the present stretch. resumed is closed at the end of a pause.
	interrupt context.CancelFunc
	resumed   chan struct{}
}

// Scrub starts a job that reads everything and mends what it can. It fails if damage remains.
// If there is one already, that is the answer, and it is resumed, since the caller may wait for it.
func (c *Controller) Scrub() (Job, error) {
	a, err := c.Array()
	if err = cmp.Or(err, c.takeUpScrub(), c.refuseIfHeld()); err != nil {
		return Job{}, err
	}
	s := &c.scrubber
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil {
		if err := c.launchScrub(a, scrubRunRecord{Job: newJobID(), StartedAt: c.config.Now().UTC()}); err != nil {
			return Job{}, err
		}
		s.run.saveOrWarn()
	} else if err := s.setPaused(false); err != nil {
		return Job{}, err
	}
	return c.Job(s.run.record.Job)
}

// takeUpScrub goes on with the scrub that a restart interrupted, once the array may be written to.
func (c *Controller) takeUpScrub() error {
	s, a := &c.scrubber, c.array.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.takenUp || a == nil || a.isHeld() {
		return nil
	}
	s.takenUp = true
	var saved scrubRunRecord
	if err := scrubRunRecords.Each(a, func(_ string, r scrubRunRecord) error { saved = r; return nil }); err != nil || saved.Job == "" {
		return err
	}
	return c.launchScrub(a, saved)
}

// launchScrub requires scrubber.mu.
func (c *Controller) launchScrub(a *Array, r scrubRunRecord) (err error) {
	s := &c.scrubber
	run := &scrubRun{array: a, record: r, savedAt: c.config.Uptime(), interrupt: func() {}, resumed: make(chan struct{})}
	run.job, err = c.jobs.launch(Job{ID: r.Job, Kind: scrubJob, StartedAt: r.StartedAt, Paused: r.PausedAt != nil},
		engine.Progress{Done: r.Done, Total: r.Total, Bookmark: engine.Bookmark(r.Bookmark)},
		func(ctx context.Context, _ *job) error {
			report, err := s.work(ctx, run)
			return s.conclude(ctx, run, report, err)
		})
	if err == nil {
		s.run = run
		s.pausedAt.Store(r.PausedAt)
	}
	return err
}

func (s *scrubber) work(ctx context.Context, run *scrubRun) (engine.Report, error) {
	for ctx.Err() == nil {
		stretch, interrupt := context.WithCancel(ctx)
		s.mu.Lock()
		paused, resumed := run.record.PausedAt != nil, run.resumed
		run.interrupt = interrupt
		s.mu.Unlock()
		if paused {
			select {
			case <-resumed:
			case <-ctx.Done():
			}
			interrupt()
			continue
		}
		run.job.speed.note(run.array.config.Uptime(), engine.Progress{}) // a pause is no part of the rate
		report, err := run.array.engine.ResumeScrub(stretch, run.job.progress().Bookmark, run.job.advance)
		interrupted := stretch.Err() != nil
		if interrupt(); err == nil || !interrupted {
			return report, err
		}
		s.saveBookmark(0)
	}
	return engine.Report{}, ctx.Err()
}

func (s *scrubber) conclude(ctx context.Context, run *scrubRun, report engine.Report, err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && ctx.Err() != nil { // a stop leaves the record, and a cancellation has deleted it
		return err
	}
	if err == nil {
		err = run.array.reportScrub(run.job, report)
	}
	if s.run == run {
		s.forget()
		_ = scrubRunRecords.Delete(run.array, soleRecord) // or else it goes on after a restart
	}
	return explain(err)
}

func (s *scrubber) forget() {
	s.run = nil
	s.pausedAt.Store(nil)
}

// saveBookmark writes if the scrub has moved on, and its record is at least so old.
func (s *scrubber) saveBookmark(age time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if run := s.run; run != nil && run.array.config.Uptime()-run.savedAt >= age && scrubBookmark(run.job.progress().Bookmark) != run.record.Bookmark {
		run.saveOrWarn()
	}
}

func (run *scrubRun) saveOrWarn() {
	if err := run.save(run.record.PausedAt); err != nil {
		run.array.config.Log.Warn("cannot record how far the scrub has come", "error", err)
	}
}

func (run *scrubRun) save(pausedAt *clock.Reading) error {
	a, r, p := run.array, run.record, run.job.progress()
	r.PausedAt, r.Done, r.Total, r.Bookmark = pausedAt, p.Done, p.Total, scrubBookmark(p.Bookmark)
	run.savedAt = a.config.Uptime()
	a.changing.Lock()
	defer a.changing.Unlock()
	err := a.update(func(t *engine.Txn) {
		scrubRunRecords.put(t, soleRecord, r)
		a.recordClock(t)
	})
	if err == nil {
		run.record = r
	}
	return err
}

// setPaused requires mu, and a run.
func (s *scrubber) setPaused(paused bool) error {
	run := s.run
	if paused == (run.record.PausedAt != nil) {
		return nil
	}
	var at *clock.Reading
	if paused {
		at = new(run.array.clock.Read())
	}
	if err := run.save(at); err != nil {
		return err
	}
	s.pausedAt.Store(at)
	run.job.edit(func(d *Job) { d.Paused = paused })
	if paused {
		run.resumed = make(chan struct{})
		run.interrupt()
	} else {
		close(run.resumed)
	}
	return nil
}

// PauseJob stops a scrub where it is until ResumeJob, whatever restarts come between.
func (c *Controller) PauseJob(jobID string) (Job, error) { return c.setJobPaused(jobID, true) }

// ResumeJob lets a paused scrub go on.
func (c *Controller) ResumeJob(jobID string) (Job, error) { return c.setJobPaused(jobID, false) }

func (c *Controller) setJobPaused(jobID string, paused bool) (Job, error) {
	s := &c.scrubber
	s.mu.Lock()
	defer s.mu.Unlock()
	j, err := c.Job(jobID)
	switch {
	case err != nil:
	case j.Kind != scrubJob:
		err = refuse(Conflict, "only a scrub can be paused and resumed; a %s job can be cancelled", j.Kind)
	case s.run == nil || s.run.record.Job != jobID:
		err = errJobEnded
	default:
		err = s.setPaused(paused)
	}
	if err != nil {
		return Job{}, err
	}
	return c.Job(jobID)
}

// cancel does nothing unless the job is the present scrub's.
func (s *scrubber) cancel(j *job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil || s.run.job != j {
		return
	}
	a := s.run.array
	s.forget()
	if err := a.noteCancelledScrub(); err != nil {
		a.config.Log.Warn("the cancelled scrub may go on after a restart", "error", err)
	}
}

// alerts requires a.mu.
func (s *scrubber) alerts(a *Array) []Alert {
	pausedAt, now := s.pausedAt.Load(), a.clock.Read()
	patience := time.Duration(min(cmp.Or(a.scrub.IntervalHours, DefaultScrubHours), DefaultScrubHours)) * time.Hour
	if pausedAt == nil || now.Wall.Before(now.Due(*pausedAt, patience)) {
		return nil
	}
	return []Alert{alert("scrub_overdue", Warning, "a scrub has been paused for over %.0f hours, and no other starts meanwhile: resume or cancel it", patience.Hours())}
}
