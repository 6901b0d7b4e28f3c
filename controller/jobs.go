package controller

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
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
	ID             string       `json:"id"`
	Kind           string       `json:"kind" enum:"collect,deep_collect,scrub,remove_drive"`
	Drive          string       `json:"drive,omitempty" doc:"The drive being removed."`
	State          string       `json:"state" enum:"running,done,failed" doc:"A paused job is running, and a cancelled one ends as failed."`
	Paused         bool         `json:"paused,omitempty" doc:"The scrub waits to be resumed."`
	Cancelled      bool         `json:"cancelled,omitempty" doc:"It has been told to stop, or has stopped for that reason."`
	Progress       float64      `json:"progress" doc:"From 0 to 1."`
	BytesPerSecond int64        `json:"bytes_per_second" doc:"Of the drives, over the last half minute. It is 0 unless the job is at work."`
	SecondsLeft    *int64       `json:"seconds_left,omitempty" doc:"At that rate. It is absent while the rate is 0."`
	Error          string       `json:"error,omitempty"`
	Scrub          *ScrubResult `json:"scrub,omitempty"`
	StartedAt      time.Time    `json:"started_at"`
	FinishedAt     time.Time    `json:"finished_at,omitzero"`
}

var errJobEnded = refuse(Conflict, "the job has ended")

// jobs are kept in memory, and only a scrub's is made again after a restart: see scrubber.
// Ids are random, so that one from before the restart is unknown rather than someone else's.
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
	cancel context.CancelFunc
	latest engine.Progress
	speed  speedometer
}

func newJobs(config Config, obstacle func() error) *jobs {
	ctx, cancel := context.WithCancel(context.Background())
	return &jobs{ctx: ctx, cancel: cancel, config: config, obstacle: obstacle, byID: map[string]*job{}}
}

func newJobID() string {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	return hex.EncodeToString(random[:])
}

func (s *jobs) start(kind, drive string, work func(context.Context, *job) error) (Job, error) {
	d := Job{ID: newJobID(), Kind: kind, Drive: drive, State: JobRunning, StartedAt: s.config.Now().UTC()}
	if _, err := s.launch(d, engine.Progress{}, work); err != nil {
		return Job{}, err
	}
	return d, nil
}

// launch runs a job that may have come some way already.
func (s *jobs) launch(d Job, from engine.Progress, work func(context.Context, *job) error) (*job, error) {
	if err := s.obstacle(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, refuse(Unavailable, "the controller is stopping")
	}
	if len(s.byID)-len(s.finished) >= MaxRunningJobs {
		return nil, refuse(Conflict, "%d jobs are running, which is the limit", MaxRunningJobs)
	}
	s.started++
	ctx, cancel := context.WithCancel(s.ctx)
	j := &job{Job: d, all: s, number: s.started, cancel: cancel, latest: from}
	j.State, j.Progress = JobRunning, from.Share()
	s.byID[j.ID] = j
	s.inOrder.Set(j.number.key(), j)
	s.workers.Go(func() {
		defer cancel()
		s.finish(j, work(ctx, j))
	})
	return j, nil
}

func (j *job) advance(p engine.Progress) {
	j.speed.note(j.all.config.Uptime(), p)
	j.edit(func(d *Job) { d.Progress, j.latest = p.Share(), p })
}

func (j *job) progress() engine.Progress {
	j.all.mu.Lock()
	defer j.all.mu.Unlock()
	return j.latest
}

// describe requires jobs.mu.
func (j *job) describe() Job {
	d := j.Job
	if d.State == JobRunning && !d.Paused {
		d.BytesPerSecond, d.SecondsLeft = j.speed.read(j.all.config.Uptime())
	}
	return d
}

func (j *job) edit(change func(*Job)) {
	j.all.mu.Lock()
	defer j.all.mu.Unlock()
	change(&j.Job)
}

func (s *jobs) finish(j *job, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j.FinishedAt, j.Paused = s.config.Now().UTC(), false
	switch {
	case err == nil:
		j.State, j.Progress, j.Cancelled = JobDone, 1, false
	case j.Cancelled && errors.Is(err, context.Canceled):
		j.State, j.Error = JobFailed, "it was cancelled"
	default:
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
	return pageOf(&c.jobs.inOrder, at, (*job).describe)
}

// Job describes one job.
func (c *Controller) Job(jobID string) (Job, error) {
	c.jobs.mu.Lock()
	defer c.jobs.mu.Unlock()
	j, err := c.jobs.find(jobID)
	if err != nil {
		return Job{}, err
	}
	return j.describe(), nil
}

// find requires mu.
func (s *jobs) find(jobID string) (*job, error) {
	if j := s.byID[jobID]; j != nil {
		return j, nil
	}
	return nil, refuse(NotFound, "there is no job %.80q; only a scrub that is under way outlives a restart", jobID)
}

// CancelJob tells a job to stop, and does not wait for that. What it has done stays done.
func (c *Controller) CancelJob(jobID string) (Job, error) {
	j, err := c.jobs.markCancelled(jobID)
	if err != nil {
		return Job{}, err
	}
	c.scrubber.cancel(j) // first, or the schedule might see the job end and start another
	j.cancel()
	return c.Job(jobID)
}

func (s *jobs) markCancelled(jobID string) (*job, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	j, err := s.find(jobID)
	if err != nil {
		return nil, err
	}
	if j.State != JobRunning && !j.Cancelled {
		return nil, errJobEnded
	}
	j.Cancelled = true
	return j, nil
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
