package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/shell"
)

const jobPollInterval = 200 * time.Millisecond

type jobCommands struct {
	List   jobList   `cmd:"" default:"1" help:"List running and recent jobs."`
	Show   jobShow   `cmd:"" help:"Show a job."`
	Wait   jobWait   `cmd:"" help:"Wait for a job, and fail if it does."`
	Pause  jobPause  `cmd:"" help:"Pause a scrub."`
	Resume jobResume `cmd:"" help:"Let a paused scrub go on."`
	Cancel jobCancel `cmd:"" help:"Stop a scrub, a collection, a removal, or a job with a remote."`
}

var jobTable = table[jobs.Job]{
	header: []string{"ID", "KIND", "STATE", "PROGRESS", "STARTED", "DETAIL"},
	row: func(j jobs.Job) []string {
		detail := strings.TrimSpace(cmp.Or(j.DriveSerial, j.Drive, describeTransfer(j)) + " " + describeActivity(j))
		if j.Error != "" {
			detail = j.Error
		} else if j.Scrub != nil {
			detail = describeScrub(j.Scrub)
		}
		return []string{j.ID, j.Kind, j.State, percent(j.Progress), localTime(j.StartedAt), detail}
	},
	empty: "No jobs since the controller started.",
}

func describeTransfer(j jobs.Job) string {
	switch {
	case j.SentBytes != nil:
		return fmt.Sprintf("%s to %s, %s sent", j.Snapshot, j.Remote, inBytes(*j.SentBytes))
	case j.Snapshot == "":
		return j.Remote
	case j.ReceivedBytes != nil:
		return fmt.Sprintf("%s from %s, %s received", j.Snapshot, j.Remote, inBytes(*j.ReceivedBytes))
	}
	return ""
}

// describeActivity is empty for a job that has ended, or has no rate yet.
func describeActivity(j jobs.Job) string {
	switch {
	case j.Cancelled:
		return "being cancelled"
	case j.Paused:
		return "paused"
	case j.Waiting != "":
		return "trying again: " + j.Waiting
	}
	return describeSpeed(j.BytesPerSecond, j.SecondsLeft)
}

func describeSpeed(bytesPerSecond int64, secondsLeft *int64) string {
	if secondsLeft == nil {
		return ""
	}
	return fmt.Sprintf("%s/s, %s left", inBytes(bytesPerSecond), time.Duration(*secondsLeft)*time.Second)
}

func describeScrub(r *jobs.ScrubResult) string {
	return fmt.Sprintf("%d blocks, %d repaired, %d unrepaired, %d lost", r.Blocks, r.Repaired, r.Unrepaired, r.Lost)
}

type jobList struct{ selection }

func (c jobList) Run(s *Session) error { return list(s, c.of("/jobs"), jobTable) }

type jobShow struct {
	ID string `arg:"" help:"The job's id."`
}

func (c jobShow) Run(s *Session) error {
	return show(s, http.MethodGet, route("/jobs/%s", c.ID), nil, jobTable.one)
}

type jobWait struct {
	ID string `arg:"" help:"The job's id."`
}

func (c jobWait) Run(s *Session) error {
	return waiting{}.start(s, http.MethodGet, route("/jobs/%s", c.ID), nil)
}

type jobPause struct {
	ID string `arg:"" help:"The job's id."`
}

func (c jobPause) Run(s *Session) error {
	return show(s, http.MethodPost, route("/jobs/%s/pause", c.ID), nil, jobTable.one)
}

type jobResume struct {
	ID string `arg:"" help:"The job's id."`
}

func (c jobResume) Run(s *Session) error {
	return show(s, http.MethodPost, route("/jobs/%s/resume", c.ID), nil, jobTable.one)
}

type jobCancel struct {
	ID string `arg:"" help:"The job's id."`
}

func (c jobCancel) Run(s *Session) error {
	return show(s, http.MethodPost, route("/jobs/%s/cancel", c.ID), nil, jobTable.one)
}

// waiting is part of every command that starts a job.
type waiting struct {
	NoWait bool `help:"Return once the job has started."`
}

// follow waits for a job to end, with a bar if someone is watching.
func (s *Session) follow(job jobs.Job) (_ jobs.Job, err error) {
	draw := func(line string) {
		if isTerminal(s.aside) {
			fmt.Fprint(s.aside, clearLine, shell.Printable(line))
		}
	}
	defer draw("")
	for began := time.Now(); err == nil && job.State == jobs.Running; {
		draw(fmt.Sprintf("%s %s %4s %s %s", job.Kind, bar(job.Progress), percent(job.Progress), time.Since(began).Truncate(time.Second), describeActivity(job)))
		select {
		case <-s.ctx.Done():
			return job, fmt.Errorf("stopped waiting; job %s goes on", job.ID)
		case <-time.After(jobPollInterval):
			job, err = call[jobs.Job](s, http.MethodGet, route("/jobs/%s", job.ID), nil)
		}
	}
	return job, err
}

func (w waiting) start(s *Session, method, path string, body fields) error {
	job, err := call[jobs.Job](s, method, path, body)
	if err == nil && !w.NoWait {
		job, err = s.follow(job)
	}
	if err == nil {
		err = present(s, job, jobTable.one)
	}
	return cmp.Or(err, failureOf(job))
}

func failureOf(job jobs.Job) error {
	if job.State == jobs.Failed {
		return fmt.Errorf("the job failed: %s", shell.Printable(job.Error))
	}
	return nil
}
