package cli

import (
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/controller"
)

const jobPollInterval = 200 * time.Millisecond

type jobCommands struct {
	List jobList `cmd:"" default:"1" help:"List running and recent jobs."`
	Show jobShow `cmd:"" help:"Show a job."`
	Wait jobWait `cmd:"" help:"Wait for a job, and fail if it does."`
}

var jobTable = table[controller.Job]{
	header: []string{"ID", "KIND", "STATE", "PROGRESS", "STARTED", "DETAIL"},
	row: func(j controller.Job) []string {
		detail := j.Drive
		if j.Error != "" {
			detail = j.Error
		} else if j.Scrub != nil {
			detail = describeScrub(j.Scrub)
		}
		return []string{j.ID, j.Kind, j.State, percent(j.Progress), localTime(j.StartedAt), detail}
	},
	empty: "No jobs since the controller started.",
}

func describeScrub(r *controller.ScrubResult) string {
	return fmt.Sprintf("%d blocks, %d repaired, %d unrepaired, %d lost", r.Blocks, r.Repaired, r.Unrepaired, r.Lost)
}

type jobList struct{}

func (jobList) Run(s *Session) error { return list(s, "/jobs", jobTable) }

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

// waiting is part of every command that starts a job.
type waiting struct {
	NoWait bool `help:"Return once the job has started."`
}

// follow waits for a job to end, with a bar if someone is watching.
func (s *Session) follow(job controller.Job) (_ controller.Job, err error) {
	draw := func(line string) {
		if isTerminal(s.aside) {
			fmt.Fprint(s.aside, clearLine, controller.Printable(line))
		}
	}
	defer draw("")
	for began := time.Now(); err == nil && job.State == controller.JobRunning; {
		draw(fmt.Sprintf("%s %s %4s %s", job.Kind, bar(job.Progress), percent(job.Progress), time.Since(began).Truncate(time.Second)))
		select {
		case <-s.ctx.Done():
			return job, fmt.Errorf("stopped waiting; job %s goes on", job.ID)
		case <-time.After(jobPollInterval):
			job, err = call[controller.Job](s, http.MethodGet, route("/jobs/%s", job.ID), nil)
		}
	}
	return job, err
}

func (w waiting) start(s *Session, method, path string, body fields) error {
	job, err := call[controller.Job](s, method, path, body)
	if err == nil && !w.NoWait {
		job, err = s.follow(job)
	}
	if err == nil {
		err = present(s, job, jobTable.one)
	}
	if err == nil && job.State == controller.JobFailed {
		err = fmt.Errorf("the job failed: %s", controller.Printable(job.Error))
	}
	return err
}
