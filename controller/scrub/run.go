package scrub

import (
	"context"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const runRecords catalog.Records[runRecord] = "scrub_run"

// A runRecord is in the catalog while a scrub is under way, so that its job outlives a restart.
type runRecord struct {
	Job       string         `json:"job"`
	StartedAt time.Time      `json:"started_at"`
	PausedAt  *clock.Reading `json:"paused_at,omitempty"`
	Done      int64          `json:"done"`
	Total     int64          `json:"total"`
	Bookmark  bookmark       `json:"bookmark"`
}

type bookmark struct {
	Segment    uint32 `json:"segment"`
	Blocks     int64  `json:"blocks"`
	Repairable int64  `json:"repairable"`
	Repaired   int64  `json:"repaired"`
}

type run struct {
	catalog *catalog.Catalog
	job     *jobs.Task
	record  runRecord     // as last saved
	savedAt time.Duration // an uptime
	// interrupt ends the present stretch. resumed is closed at the end of a pause.
	interrupt context.CancelFunc
	resumed   chan struct{}
}

// launch requires mu.
func (s *Scrubber) launch(r runRecord) (err error) {
	run := &run{catalog: s.catalog, record: r, savedAt: s.catalog.Time.Uptime(), interrupt: func() {}, resumed: make(chan struct{})}
	run.job, err = s.jobs.Launch(jobs.Job{ID: r.Job, Kind: jobs.Scrub, StartedAt: r.StartedAt, Paused: r.PausedAt != nil},
		engine.Progress{Done: r.Done, Total: r.Total, Bookmark: engine.Bookmark(r.Bookmark)},
		jobs.Controls{SetPaused: func(paused bool) error { return s.pause(run, paused) }, Cancel: func() { s.cancel(run) }},
		func(ctx context.Context, _ *jobs.Task) error {
			report, err := s.work(ctx, run)
			return s.conclude(ctx, run, report, err)
		})
	if err == nil {
		s.run = run
		s.pausedAt.Store(r.PausedAt)
	}
	return err
}

func (s *Scrubber) work(ctx context.Context, run *run) (engine.Report, error) {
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
		run.job.RestartRate()
		report, err := s.catalog.Engine.ResumeScrub(stretch, run.job.Latest().Bookmark, run.job.Advance)
		interrupted := stretch.Err() != nil
		if interrupt(); err == nil || !interrupted {
			return report, err
		}
		s.saveBookmark(0)
	}
	return engine.Report{}, ctx.Err()
}

func (s *Scrubber) conclude(ctx context.Context, run *run, report engine.Report, err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && ctx.Err() != nil { // a stop leaves the record, and a cancellation has deleted it
		return err
	}
	if err == nil {
		err = s.report(run.job, report)
	}
	if s.run == run {
		s.forget()
		_ = runRecords.Delete(s.catalog, catalog.Sole) // or else it goes on after a restart
	}
	return refusal.Explain(err)
}

func (s *Scrubber) forget() {
	s.run = nil
	s.pausedAt.Store(nil)
}

// saveBookmark writes if the scrub has moved on, and its record is at least so old.
func (s *Scrubber) saveBookmark(age time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if run := s.run; run != nil && s.catalog.Time.Uptime()-run.savedAt >= age && bookmark(run.job.Latest().Bookmark) != run.record.Bookmark {
		run.saveOrWarn()
	}
}

func (run *run) saveOrWarn() {
	if err := run.save(run.record.PausedAt); err != nil {
		run.catalog.Log.Warn("cannot record how far the scrub has come", "error", err)
	}
}

func (run *run) save(pausedAt *clock.Reading) error {
	r, p := run.record, run.job.Latest()
	r.PausedAt, r.Done, r.Total, r.Bookmark = pausedAt, p.Done, p.Total, bookmark(p.Bookmark)
	run.savedAt = run.catalog.Time.Uptime()
	run.catalog.BeginChange()
	defer run.catalog.EndChange()
	err := run.catalog.UpdateWithAge(func(t *engine.Txn) { runRecords.Put(t, catalog.Sole, r) })
	if err == nil {
		run.record = r
	}
	return err
}

func (s *Scrubber) pause(run *run, paused bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run != run {
		return jobs.ErrEnded
	}
	return s.setPaused(paused)
}

// setPaused requires mu, and a run.
func (s *Scrubber) setPaused(paused bool) error {
	run := s.run
	if paused == (run.record.PausedAt != nil) {
		return nil
	}
	var at *clock.Reading
	if paused {
		at = new(s.catalog.Clock.Read())
	}
	if err := run.save(at); err != nil {
		return err
	}
	s.pausedAt.Store(at)
	run.job.Edit(func(d *jobs.Job) { d.Paused = paused })
	if paused {
		run.resumed = make(chan struct{})
		run.interrupt()
	} else {
		close(run.resumed)
	}
	return nil
}

func (s *Scrubber) cancel(run *run) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run != run {
		return
	}
	s.forget()
	if err := s.noteCancellation(); err != nil {
		s.catalog.Log.Warn("the cancelled scrub may go on after a restart", "error", err)
	}
}
