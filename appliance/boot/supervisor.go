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
	shortLives            int           // this many shorter runs in a row, and the supervisor gives up
	start                 time.Duration // until the first pulse
	silence               time.Duration // between two pulses
	grace                 time.Duration // from asking the child to end, to SIGKILL
	meal                  time.Duration // between feeds of the watchdog, while no pulse is due
}

// Even the longest pause is well within the two minutes that open-iscsi waits for a target. A start
// takes seconds, but one that sick drives slow down must not be cut short for ever.
var controllerPolicy = policy{
	firstPause: 250 * time.Millisecond,
	lastPause:  15 * time.Second,
	steady:     time.Minute,
	shortLives: 8,
	start:      15 * time.Minute,
	silence:    time.Minute,
	grace:      time.Minute,
	meal:       pulseInterval,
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
// The child shows its health by pulses on a pipe. Each feeds the watchdog, which otherwise is fed
// only for the bounded time that a start or a stop may take. A child whose pulse stops is made to
// print its stacks, and replaced.
//
// It waits for any process, so it would take the exit status that os/exec waits for: nothing else
// in init may start one. Reaping and signalling happen on one goroutine, so a signal cannot reach
// a process id that has been freed.
type supervisor struct {
	command []string
	env     []string
	output  *os.File
	feed    func()
	policy  policy
	log     *slog.Logger
}

// run returns when stop has ended and the child has exited or been killed, or when restarts do not help.
func (s *supervisor) run(stop context.Context) {
	deaths := make(chan os.Signal, 1)
	signal.Notify(deaths, unix.SIGCHLD)
	defer signal.Stop(deaths)

	for pause, shortLives := time.Duration(0), 0; stop.Err() == nil; {
		started := time.Now()
		ending := s.runOnce(stop, deaths)
		if stop.Err() != nil {
			s.log.Info("the controller has stopped", "ending", ending)
			return
		}
		life := time.Since(started)
		if shortLives++; life >= s.policy.steady {
			shortLives = 0
		} else if shortLives == s.policy.shortLives {
			s.log.Error("the controller keeps dying; giving up", "ending", ending)
			return
		}
		pause = s.policy.pauseAfter(life, pause)
		s.log.Error("the controller died; restarting it", "ending", ending, "pause", pause)
		select {
		case <-time.After(pause):
		case <-stop.Done():
		}
	}
}

// runOnce sees the child through one life, and says how it ended.
func (s *supervisor) runOnce(stop context.Context, deaths <-chan os.Signal) string {
	ours, theirs, err := os.Pipe()
	if err != nil {
		return err.Error()
	}
	defer ours.Close()
	files := []*os.File{1: s.output, 2: s.output, pulseDescriptor: theirs}
	child, err := os.StartProcess(s.command[0], s.command, &os.ProcAttr{Env: s.env, Files: files})
	if theirs.Close(); err != nil {
		return err.Error()
	}
	defer func() { _ = child.Release() }()
	return s.attend(child, stop.Done(), deaths, readPulses(ours))
}

func (s *supervisor) attend(child *os.Process, stopping <-chan struct{}, deaths <-chan os.Signal, pulses <-chan struct{}) string {
	var overdue <-chan time.Time
	meals, silent := time.Tick(s.policy.meal), time.After(s.policy.start)
	end := func(by os.Signal) {
		_ = child.Signal(by)
		stopping, pulses, silent, overdue = nil, nil, nil, time.After(s.policy.grace)
	}
	for {
		select {
		case <-meals:
			s.feed()
		case <-pulses:
			s.feed()
			meals, silent = nil, time.After(s.policy.silence)
		case <-deaths:
			if status, found := reap(child.Pid); found {
				return describe(status)
			}
		case <-silent:
			s.log.Error("the controller has hung")
			meals = nil
			end(unix.SIGQUIT)
		case <-stopping:
			meals = time.Tick(s.policy.meal)
			end(unix.SIGTERM)
		case <-overdue:
			// Waiting longer could be for ever: a process stuck on a dead drive outlives SIGKILL.
			_ = child.Kill()
			return "killed for taking too long"
		}
	}
}

func readPulses(pipe *os.File) <-chan struct{} {
	pulses := make(chan struct{}, 1)
	go func() {
		for b := make([]byte, 64); ; {
			if _, err := pipe.Read(b); err != nil {
				return
			}
			select {
			case pulses <- struct{}{}:
			default:
			}
		}
	}()
	return pulses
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
