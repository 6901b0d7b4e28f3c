// Package jobs runs long work in the background, and reports its progress, its rate and how it ended.
//
// Jobs are kept in memory. Work that must outlive a restart, as a scrub does, keeps a record of its
// own, and launches its job again under the same id.
package jobs

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// MaxRunning bounds work that waits its turn in the engine.
	MaxRunning = 16
	// MaxFinished is how many are remembered.
	MaxFinished = 256
)

// A Runner has the running and the recent jobs.
type Runner struct {
	ctx     context.Context
	cancel  context.CancelFunc
	time    clock.Source
	log     *slog.Logger
	workers sync.WaitGroup

	mu       sync.Mutex // guards every task too
	started  catalog.ID
	byID     map[string]*Task
	inOrder  paging.Index[*Task]
	finished []*Task // oldest first
}

// NewRunner returns a runner with no jobs.
func NewRunner(source clock.Source, log *slog.Logger) *Runner {
	ctx, cancel := context.WithCancel(context.Background())
	return &Runner{ctx: ctx, cancel: cancel, time: source, log: log, byID: map[string]*Task{}}
}

// Work is what a job does. It returns soon after its context ends.
type Work func(context.Context, *Task) error

// Controls are for work that has more to do about them than to see its context end. Either may be nil.
type Controls struct {
	SetPaused func(paused bool) error
	// Cancel is called before the context ends.
	Cancel func()
}

// Start runs a new job. Drive may be empty.
func (s *Runner) Start(kind string, work Work) (Job, error) { return s.start(Job{Kind: kind}, work) }

// StartRemoval is Start for the job that removes a drive.
func (s *Runner) StartRemoval(path, serial string, work Work) (Job, error) {
	return s.start(Job{Kind: RemoveDrive, Drive: path, DriveSerial: serial}, work)
}

func (s *Runner) start(d Job, work Work) (Job, error) {
	d.ID, d.State, d.StartedAt = NewID(), Running, s.time.Now().UTC()
	if _, err := s.Launch(d, engine.Progress{}, Controls{}, work); err != nil {
		return Job{}, err
	}
	return d, nil
}

// Launch runs a job that may have come some way already.
func (s *Runner) Launch(d Job, from engine.Progress, controls Controls, work Work) (*Task, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, refusal.New(refusal.Unavailable, "the controller is stopping")
	}
	running := 0
	for _, j := range s.byID {
		if j.State == Running && !j.isTransfer() {
			running++
		}
	}
	if running >= MaxRunning && !d.isTransfer() {
		return nil, refusal.New(refusal.Conflict, "%d jobs are running, which is the limit", MaxRunning)
	}
	s.started++
	ctx, cancel := context.WithCancel(s.ctx)
	j := &Task{Job: d, all: s, number: s.started, controls: controls, cancel: cancel, latest: from}
	j.State, j.Progress = Running, from.Share()
	s.byID[j.ID] = j
	s.inOrder.Set(j.number.Key(), j)
	s.workers.Go(func() {
		defer cancel()
		s.finish(j, work(ctx, j))
	})
	return j, nil
}

func (s *Runner) finish(j *Task, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j.FinishedAt, j.Paused, j.Waiting = s.time.Now().UTC(), false, ""
	switch {
	case err == nil:
		j.State, j.Progress, j.Cancelled = Done, 1, false
	case j.Cancelled && errors.Is(err, context.Canceled):
		j.State, j.Error = Failed, "it was cancelled"
	default:
		j.State, j.Error = Failed, err.Error()
		s.log.Warn("job failed", "kind", j.Kind, "error", err)
	}
	if s.finished = append(s.finished, j); len(s.finished) > MaxFinished {
		delete(s.byID, s.finished[0].ID)
		s.inOrder.Delete(s.finished[0].number.Key())
		s.finished = s.finished[1:]
	}
}

// IsRunning reports whether there is such a job.
func (s *Runner) IsRunning(kind string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range s.byID {
		if j.Kind == kind && j.State == Running {
			return true
		}
	}
	return false
}

// Close interrupts the running jobs, and waits for them.
func (s *Runner) Close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
}

// List lists running and recent jobs, oldest first.
func (s *Runner) List(at paging.Cursor) paging.Page[Job] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return paging.Of(&s.inOrder, at, (*Task).describe)
}

// Get describes one job.
func (s *Runner) Get(jobID string) (Job, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j, err := s.find(jobID)
	if err != nil {
		return Job{}, err
	}
	return j.describe(), nil
}

// find requires mu.
func (s *Runner) find(jobID string) (*Task, error) {
	if j := s.byID[jobID]; j != nil {
		return j, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no job %.80q; only a scrub, a send or a fetch that is under way outlives a restart", jobID)
}

// Cancel tells a job to stop, and does not wait for that. What it has done stays done.
func (s *Runner) Cancel(jobID string) (Job, error) {
	j, err := s.markCancelled(jobID)
	if err != nil {
		return Job{}, err
	}
	if j.controls.Cancel != nil {
		j.controls.Cancel() // first, or a schedule might see the job end and start another
	}
	j.cancel()
	return s.Get(jobID)
}

func (s *Runner) markCancelled(jobID string) (*Task, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j, err := s.find(jobID)
	if err != nil {
		return nil, err
	}
	if j.State != Running && !j.Cancelled {
		return nil, ErrEnded
	}
	if j.Kind == Encrypt {
		return nil, refusal.New(refusal.Conflict, "an encryption cannot be cancelled or undone; the setting rebuild_share_percent slows it while hosts are busy")
	}
	j.Cancelled = true
	return j, nil
}

// Pause stops a scrub where it is until Resume, whatever restarts come between.
func (s *Runner) Pause(jobID string) (Job, error) { return s.setPaused(jobID, true) }

// Resume lets a paused scrub go on.
func (s *Runner) Resume(jobID string) (Job, error) { return s.setPaused(jobID, false) }

func (s *Runner) setPaused(jobID string, paused bool) (Job, error) {
	s.mu.Lock()
	j, err := s.find(jobID)
	s.mu.Unlock()
	switch {
	case err != nil:
	case j.controls.SetPaused == nil:
		err = refusal.New(refusal.Conflict, "only a scrub can be paused and resumed, and not a job of kind %s", j.Kind)
	default:
		err = j.controls.SetPaused(paused)
	}
	if err != nil {
		return Job{}, err
	}
	return s.Get(jobID)
}
