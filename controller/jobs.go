package controller

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"sync"
	"time"
)

// The states of a job.
const (
	JobRunning = "running"
	JobDone    = "done"
	JobFailed  = "failed"
)

const (
	collectJob     = "collect"
	deepCollectJob = "deep_collect"
	scrubJob       = "scrub"
	removeDriveJob = "remove_drive"
)

// Job describes long work.
type Job struct {
	ID         string       `json:"id"`
	Kind       string       `json:"kind" enum:"collect,deep_collect,scrub,remove_drive"`
	Drive      string       `json:"drive,omitempty" doc:"The drive being removed."`
	State      string       `json:"state" enum:"running,done,failed"`
	Progress   float64      `json:"progress" doc:"From 0 to 1."`
	Error      string       `json:"error,omitempty"`
	Scrub      *ScrubResult `json:"scrub,omitempty"`
	StartedAt  time.Time    `json:"started_at"`
	FinishedAt time.Time    `json:"finished_at,omitzero"`
}

// jobs are kept in memory only. Each can simply be asked for again after a restart, and ids are
// random, so that one from before the restart is unknown rather than someone else's.
type jobs struct {
	ctx     context.Context
	cancel  context.CancelFunc
	config  Config
	workers sync.WaitGroup
	// obstacle says why no job may start.
	obstacle func() error

	mu       sync.Mutex // guards every job too
	started  id
	byID     map[string]*job
	inOrder  index[*job]
	finished []*job // oldest first
}

type job struct {
	Job
	all    *jobs
	number id
}

func newJobs(config Config, obstacle func() error) *jobs {
	ctx, cancel := context.WithCancel(context.Background())
	return &jobs{ctx: ctx, cancel: cancel, config: config, obstacle: obstacle, byID: map[string]*job{}}
}

func (s *jobs) start(kind, drive string, work func(context.Context, *job) error) (Job, error) {
	if err := s.obstacle(); err != nil {
		return Job{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return Job{}, refuse(Unavailable, "the controller is stopping")
	}
	if len(s.byID)-len(s.finished) >= MaxRunningJobs {
		return Job{}, refuse(Conflict, "%d jobs are running, which is the limit", MaxRunningJobs)
	}
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	s.started++
	j := &job{all: s, number: s.started, Job: Job{
		ID: hex.EncodeToString(random[:]), Kind: kind, Drive: drive, State: JobRunning, StartedAt: s.config.Now().UTC(),
	}}
	s.byID[j.ID] = j
	s.inOrder.Set(j.number.key(), j)
	s.workers.Go(func() { s.finish(j, work(s.ctx, j)) })
	return j.Job, nil
}

func (j *job) advance(progress float64) { j.edit(func(d *Job) { d.Progress = progress }) }

func (j *job) edit(change func(*Job)) {
	j.all.mu.Lock()
	defer j.all.mu.Unlock()
	change(&j.Job)
}

func (s *jobs) finish(j *job, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j.FinishedAt = s.config.Now().UTC(); err == nil {
		j.State, j.Progress = JobDone, 1
	} else {
		j.State, j.Error = JobFailed, err.Error()
		s.config.Log.Warn("job failed", "kind", j.Kind, "error", err)
	}
	if s.finished = append(s.finished, j); len(s.finished) > MaxFinishedJobs {
		delete(s.byID, s.finished[0].ID)
		s.inOrder.Delete(s.finished[0].number.key())
		s.finished = s.finished[1:]
	}
}

func (s *jobs) isRunning(kind string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range s.byID {
		if j.Kind == kind && j.State == JobRunning {
			return true
		}
	}
	return false
}

// close interrupts the running jobs, and waits for them.
func (s *jobs) close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
}

// Jobs lists running and recent jobs, oldest first.
func (c *Controller) Jobs(at Cursor) Page[Job] {
	c.jobs.mu.Lock()
	defer c.jobs.mu.Unlock()
	return pageOf(&c.jobs.inOrder, at, func(j *job) Job { return j.Job })
}

// Job describes one job.
func (c *Controller) Job(jobID string) (Job, error) {
	c.jobs.mu.Lock()
	defer c.jobs.mu.Unlock()
	if j := c.jobs.byID[jobID]; j != nil {
		return j.Job, nil
	}
	return Job{}, refuse(NotFound, "there is no job %.80q; jobs do not outlive a restart", jobID)
}

// Collect starts a job that frees unused space and makes the space figures exact. A deep one also
// compresses the data harder.
func (c *Controller) Collect(deep bool) (Job, error) {
	a, err := c.Array()
	if err != nil {
		return Job{}, err
	}
	kind := collectJob
	if deep {
		kind = deepCollectJob
	}
	return c.jobs.start(kind, "", func(ctx context.Context, j *job) error {
		return explain(a.engine.Collect(ctx, deep, j.advance))
	})
}
