package boot

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"time"

	"golang.org/x/sys/unix"
)

// A policy times a supervisor.
type policy struct {
	firstPause, lastPause time.Duration // before a restart; each pause is twice the one before
	steady                time.Duration // a run this long starts the pauses afresh
	grace                 time.Duration // from SIGTERM to SIGKILL
}

// Even the longest pause is well within the two minutes that open-iscsi waits for a target.
var controllerPolicy = policy{
	firstPause: 250 * time.Millisecond,
	lastPause:  15 * time.Second,
	steady:     time.Minute,
	grace:      time.Minute,
}

// pauseAfter gives the pause that follows a run, from the pause that came before it.
func (p policy) pauseAfter(run, previous time.Duration) time.Duration {
	if run >= p.steady {
		return p.firstPause
	}
	return min(max(2*previous, p.firstPause), p.lastPause)
}

// A supervisor keeps one child running, and reaps the orphans that fall to init.
//
// It waits for any process, so it would take the exit status that os/exec waits for: nothing else
// in init may start one. Reaping and signalling happen on one goroutine, so a signal cannot reach
// a process id that has been freed.
type supervisor struct {
	command []string
	env     []string
	output  *os.File
	policy  policy
	log     *slog.Logger
}

// run returns when stop has ended and the child has exited or been killed.
func (s *supervisor) run(stop context.Context) {
	deaths := make(chan os.Signal, 1)
	signal.Notify(deaths, unix.SIGCHLD)
	defer signal.Stop(deaths)

	for pause := time.Duration(0); stop.Err() == nil; {
		started := time.Now()
		ending := s.runOnce(stop, deaths)
		if stop.Err() != nil {
			s.log.Info("the controller has stopped", "ending", ending)
			return
		}
		pause = s.policy.pauseAfter(time.Since(started), pause)
		s.log.Error("the controller died; restarting it", "ending", ending, "pause", pause)
		select {
		case <-time.After(pause):
		case <-stop.Done():
		}
	}
}

// runOnce sees the child through one life, and says how it ended.
func (s *supervisor) runOnce(stop context.Context, deaths <-chan os.Signal) string {
	child, err := os.StartProcess(s.command[0], s.command, &os.ProcAttr{Env: s.env, Files: []*os.File{nil, s.output, s.output}})
	if err != nil {
		return err.Error()
	}
	defer func() { _ = child.Release() }()

	stopping := stop.Done()
	var overdue <-chan time.Time
	for {
		select {
		case <-deaths:
			if status, found := reap(child.Pid); found {
				return describe(status)
			}
		case <-stopping:
			_ = child.Signal(unix.SIGTERM)
			stopping, overdue = nil, time.After(s.policy.grace)
		case <-overdue:
			// Waiting longer could be for ever: a process stuck on a dead drive outlives SIGKILL.
			_ = child.Kill()
			return "killed for taking too long"
		}
	}
}

// reap collects every process that has ended, and returns the status of one of them.
func reap(wanted int) (status unix.WaitStatus, found bool) {
	for {
		var s unix.WaitStatus
		pid, err := unix.Wait4(-1, &s, unix.WNOHANG, nil)
		if err != nil || pid == 0 {
			return status, found
		}
		if pid == wanted {
			status, found = s, true
		}
	}
}

func describe(status unix.WaitStatus) string {
	if status.Signaled() {
		return unix.SignalName(status.Signal())
	}
	return fmt.Sprint("exit status ", status.ExitStatus())
}
