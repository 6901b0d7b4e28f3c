package jobs

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The states of a job.
const (
	Running = "running"
	Done    = "done"
	Failed  = "failed"
)

// The kinds of job.
const (
	Collect      = "collect"
	DeepCollect  = "deep_collect"
	Scrub        = "scrub"
	RemoveDrive  = "remove_drive"
	Encrypt      = "encrypt"
	Send         = "send"
	Fetch        = "fetch"
	TidyBucket   = "tidy_bucket"
	VerifyBucket = "verify_bucket"
)

// Job describes long work.
type Job struct {
	ID             string       `json:"id"`
	Kind           string       `json:"kind" enum:"collect,deep_collect,scrub,remove_drive,encrypt,send,fetch,tidy_bucket,verify_bucket"`
	Drive          string       `json:"drive,omitempty" doc:"The drive being removed."`
	DriveSerial    string       `json:"drive_serial,omitempty" doc:"Its serial number, if it has one."`
	Remote         string       `json:"remote,omitempty" doc:"The one that it works with."`
	Snapshot       string       `json:"snapshot,omitempty" doc:"What is being sent or fetched."`
	SentBytes      *int64       `json:"sent_bytes,omitempty" doc:"What a send has put on the link, since the controller started."`
	ReceivedBytes  *int64       `json:"received_bytes,omitempty" doc:"What any other job with a remote has taken from the link."`
	Waiting        string       `json:"waiting,omitempty" doc:"Why the last attempt at a send or a fetch failed. It tries again by itself."`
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

// isTransfer jobs have a limit of their own, since a cut link keeps them waiting.
func (j *Job) isTransfer() bool { return j.Remote != "" }

// ScrubResult is what a finished scrub found.
type ScrubResult struct {
	FinishedAt time.Time `json:"finished_at"`
	Blocks     int64     `json:"blocks" doc:"How many were verified."`
	Repaired   int64     `json:"repaired" doc:"Damage that was mended from parity."`
	Unrepaired int64     `json:"unrepaired" doc:"Damage that parity covers, but that could not be rewritten."`
	Lost       int64     `json:"lost" doc:"Damage beyond parity. Reads of it fail."`
	Problem    string    `json:"problem,omitempty" doc:"The first thing that is still wrong, if any is."`
}

// ErrEnded refuses to steer a job that is over.
var ErrEnded = refusal.New(refusal.Conflict, "the job has ended")

// NewID is random, so that an id from before a restart is unknown rather than someone else's.
func NewID() string {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	return hex.EncodeToString(random[:])
}

// A Task is a job as its own work sees it.
type Task struct {
	Job
	all      *Runner
	number   catalog.ID
	controls Controls
	cancel   context.CancelFunc
	latest   engine.Progress
	speed    Speedometer
}

// Advance notes how far the work has come.
func (j *Task) Advance(p engine.Progress) {
	j.speed.Note(j.all.time.Uptime(), p)
	j.Edit(func(d *Job) { d.Progress, j.latest = p.Share(), p })
}

// Latest is what Advance last noted.
func (j *Task) Latest() engine.Progress {
	j.all.mu.Lock()
	defer j.all.mu.Unlock()
	return j.latest
}

// RestartRate keeps a pause out of the rate.
func (j *Task) RestartRate() { j.speed.Note(j.all.time.Uptime(), engine.Progress{}) }

// describe requires the runner's lock.
func (j *Task) describe() Job {
	d := j.Job
	if d.State == Running && !d.Paused {
		d.BytesPerSecond, d.SecondsLeft = j.speed.Read(j.all.time.Uptime())
	}
	return d
}

// Edit changes the job's description.
func (j *Task) Edit(change func(*Job)) {
	j.all.mu.Lock()
	defer j.all.mu.Unlock()
	change(&j.Job)
}
