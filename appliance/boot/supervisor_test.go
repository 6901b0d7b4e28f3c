package boot

import (
	"bufio"
	"context"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const patience = time.Minute

// A family is a supervisor whose child is a shell script. The two write to the same pipe.
type family struct {
	t     *testing.T
	lines *bufio.Scanner
	stop  func()
	meals *atomic.Int64
	done  <-chan struct{}
}

func supervise(t *testing.T, grace time.Duration, command ...string) *family {
	return superviseBy(t, func(p *policy) { p.grace = grace }, command...)
}

func superviseBy(t *testing.T, adjust func(*policy), command ...string) *family {
	var meals atomic.Int64
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := r.SetReadDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	s := supervisor{
		command: command,
		env:     []string{"PATH=" + os.Getenv("PATH"), "WORD=hello"},
		output:  w,
		policy: policy{
			firstPause: time.Millisecond, lastPause: 50 * time.Millisecond, steady: time.Hour,
			start: time.Hour, silence: time.Hour, grace: patience, meal: time.Hour,
		},
		feed: func() { meals.Add(1) },
		log:  slog.New(slog.NewTextHandler(w, nil)),
	}
	adjust(&s.policy)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.run(ctx)
	}()
	t.Cleanup(func() {
		r.Close()
		<-done
		w.Close()
	})
	return &family{t, bufio.NewScanner(r), cancel, &meals, done}
}

// expect reads the next lines, each of which must contain its text, and returns the last.
func (f *family) expect(texts ...string) string {
	f.t.Helper()
	for _, text := range texts {
		if !f.lines.Scan() || !strings.Contains(f.lines.Text(), text) {
			f.t.Fatalf("got %q (%v), want %q", f.lines.Text(), f.lines.Err(), text)
		}
	}
	return f.lines.Text()
}

func TestDeadChildIsRestartedEverMoreSlowly(t *testing.T) {
	for script, ending := range map[string]string{
		"exit 0":        `ending="exit status 0"`,
		"exit 3":        `ending="exit status 3"`,
		"kill -KILL $$": "ending=SIGKILL",
	} {
		t.Run(script, func(t *testing.T) {
			f := supervise(t, patience, "/bin/sh", "-c", "echo $WORD; "+script)
			f.expect("hello", ending+" pause=1ms", "hello", ending+" pause=2ms", "hello", ending+" pause=4ms")
		})
	}
}

func TestChildThatCannotStartIsTriedAgain(t *testing.T) {
	supervise(t, patience, t.TempDir()+"/absent").expect("no such file", "no such file")
}

func TestPausesAreCappedAndStartAfreshAfterASteadyRun(t *testing.T) {
	p := policy{firstPause: 1, lastPause: 5, steady: 100}
	var pauses []time.Duration
	var pause time.Duration
	for _, run := range []time.Duration{0, 99, 0, 0, 0, 100, 0} {
		pause = p.pauseAfter(run, pause)
		pauses = append(pauses, pause)
	}
	if want := []time.Duration{1, 2, 4, 5, 5, 1, 2}; !slices.Equal(pauses, want) {
		t.Errorf("pauses are %v, want %v", pauses, want)
	}
}

func TestStopLetsTheChildFinish(t *testing.T) {
	f := supervise(t, patience, "/bin/sh", "-c", `trap 'sleep 0.1; echo flushed; exit 0' TERM; echo ready; while sleep 0.05; do :; done`)
	f.expect("ready")
	f.stop()
	f.expect("flushed", `has stopped" ending="exit status 0"`)
}

func TestStopKillsAChildThatWillNotFinish(t *testing.T) {
	f := supervise(t, 10*time.Millisecond, "/bin/sh", "-c", `trap '' TERM; echo ready; exec sleep 20`)
	f.expect("ready")
	f.stop()
	f.expect("killed")
	var status unix.WaitStatus
	if _, err := unix.Wait4(-1, &status, 0, nil); err != nil || status.Signal() != unix.SIGKILL {
		t.Errorf("the child ended with %s, %v", describe(status), err)
	}
}

func TestOrphansAreReapedAndNotTakenForTheChild(t *testing.T) {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		t.Fatal(err)
	}
	f := supervise(t, patience, "/bin/sh", "-c", `(sleep 0.2 & echo /proc/$!); exec sleep 100`)
	orphan := f.expect("/proc/")
	for deadline := time.Now().Add(patience); unix.Access(orphan, unix.F_OK) == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the orphan is still a zombie")
		}
	}
	f.stop()
	f.expect(`has stopped" ending=SIGTERM`)
}

func TestAChildWhosePulseStopsIsReplacedAndTheWatchdogStarves(t *testing.T) {
	const script = `trap 'echo stacks; exit 2' QUIT; echo >&3; while sleep 0.05; do :; done`
	f := superviseBy(t, func(p *policy) { p.silence, p.shortLives = 20*time.Millisecond, 2 }, "/bin/sh", "-c", script)
	f.expect("has hung", "stacks", "restarting", "has hung", "stacks", "giving up")
	if <-f.done; f.meals.Load() != 2 {
		t.Errorf("two pulses fed the watchdog %d times", f.meals.Load())
	}
}

func TestAStartIsFedOnlyForSoLong(t *testing.T) {
	f := superviseBy(t, func(p *policy) {
		p.start, p.meal, p.grace = 200*time.Millisecond, time.Millisecond, 200*time.Millisecond
		p.shortLives = 1
	},
		"/bin/sh", "-c", `trap '' QUIT; exec sleep 20`)
	f.expect("has hung")
	fed := f.meals.Load()
	if f.expect("giving up"); fed == 0 || f.meals.Load() != fed {
		t.Errorf("fed %d times during the start, and %d after it", fed, f.meals.Load()-fed)
	}
	_, _ = unix.Wait4(-1, nil, 0, nil)
}
