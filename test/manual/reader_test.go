package manual

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	insideVariable = "MANUAL_TEST_ISOLATED"
	// patience bounds each command, which may be a build with a cold cache or an emulated boot.
	patience = 4 * time.Minute
)

// A reader types the manual's commands into a shell, in a copy of the source tree. It has a network
// of its own, with only a loopback, so the manual's fixed ports reach nothing else on the machine.
type reader struct {
	t       *testing.T
	tree    string
	home    string // for what the client remembers, and the shell's variables
	own     harness.OwnValues
	running []*process
}

// newReader runs the test again in new namespaces. It returns a reader there, and nil outside.
func newReader(t *testing.T) *reader {
	if os.Getenv(insideVariable) == "" {
		t.Parallel()
		requireTools(t)
		runIsolated(t)
		return nil
	}
	loopback, err := netlink.LinkByName("lo")
	must(t, err)
	must(t, netlink.LinkSetUp(loopback))
	r := &reader{t: t, tree: copyTree(t), home: t.TempDir(), own: harness.OwnValues{}}
	// The reader is root in its namespace, and must never get the machine's sudo.
	must(t, os.Mkdir(filepath.Join(r.home, "bin"), 0o700))
	must(t, os.WriteFile(filepath.Join(r.home, "bin", "sudo"), []byte("#!/bin/sh\nexec \"$@\"\n"), 0o700))
	must(t, os.WriteFile(filepath.Join(r.home, "variables"), []byte(r.firstVariables()), 0o600))
	return r
}

// runIsolated makes the test the first process of its namespace, so all that it starts ends with it.
func runIsolated(t *testing.T) {
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=10m", "-test.run=^"+t.Name()+"$")
	again.Env = append(slices.DeleteFunc(os.Environ(), wouldMislead), insideVariable+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   unix.SIGKILL,
	}
	output, err := again.CombinedOutput()
	if errors.Is(err, unix.EPERM) && os.Getenv("CI") == "" {
		t.Skip("user namespaces are not allowed here")
	}
	t.Logf("%s", output)
	must(t, err)
}

// wouldMislead picks the variables that would lead to another array, open a window, or steer make.
func wouldMislead(variable string) bool {
	name, _, _ := strings.Cut(variable, "=")
	return strings.HasPrefix(name, "BASALT_") && name != "BASALT_ACCEL" ||
		slices.Contains([]string{"DISPLAY", "WAYLAND_DISPLAY", "MAKEFLAGS", "MAKELEVEL", "ARGS", "KEY", "TRUST"}, name)
}

// firstVariables moves the client's files to the reader's home, and leaves Go's where they are.
// With the flags of `make build`, Go need not compile anything again in the copy of the tree.
// The passwords stand for what a reader types when asked.
func (r *reader) firstVariables() string {
	return fmt.Sprintf(`export GOCACHE="$(go env GOCACHE)" GOENV="$(go env GOENV)" GOFLAGS="$(go env GOFLAGS) -trimpath" CGO_ENABLED=0
export XDG_CACHE_HOME=%[1]q XDG_CONFIG_HOME=%[1]q PATH=%[1]q/bin:"$PATH" LC_ALL=C
export BASALT_PASSWORD=a-password BASALT_NEW_PASSWORD=a-password
`, r.home)
}

// copyTree leaves out all that has been built, but shares the packages that came from Debian.
func copyTree(t *testing.T) string {
	tree := t.TempDir()
	for _, path := range sourceFiles(t) {
		from, to := filepath.Join(top, path), filepath.Join(tree, path)
		info, statErr := os.Stat(from)
		content, readErr := os.ReadFile(from)
		must(t, errors.Join(statErr, readErr, os.MkdirAll(filepath.Dir(to), 0o700)))
		must(t, os.WriteFile(to, content, info.Mode()))
	}
	must(t, os.Mkdir(filepath.Join(tree, "build"), 0o700))
	for _, path := range []string{"build/kernel", "build/loader"} {
		fetched, err := filepath.Abs(filepath.Join(top, path))
		must(t, errors.Join(err, os.Symlink(fetched, filepath.Join(tree, path))))
	}
	return tree
}

// shell returns a shell for one command, with the variables that earlier ones have exported.
func (r *reader) shell(ctx context.Context, command string) *exec.Cmd {
	shell := exec.CommandContext(ctx, "bash", "-eo", "pipefail", "-c", `. "$0"`+"\n"+command, filepath.Join(r.home, "variables"))
	shell.Dir, shell.WaitDelay = r.tree, time.Second
	return shell
}

// run types a command, which must succeed and print what the page shows.
func (r *reader) run(step harness.Step) {
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	began := time.Now()
	output, err := r.shell(ctx, r.own.Fill(step.Command)+"\n"+`export -p >"$0"`).CombinedOutput()
	r.t.Logf("%5.1fs $ %s", time.Since(began).Seconds(), step.Command)
	if err != nil {
		r.t.Fatalf("%v\n%s", err, output)
	}
	if err := r.own.Compare(step.Output, string(output)); err != nil {
		r.t.Error(err)
	}
}

// start types a command that goes on running, and waits for its output and for a sign that it works.
func (r *reader) start(step harness.Step, sign string) {
	began := time.Now()
	p := r.launch(r.shell(r.t.Context(), r.own.Fill(step.Command)))
	r.await(p, func() error {
		ctx, cancel := context.WithTimeout(r.t.Context(), patience)
		defer cancel()
		if output, err := r.shell(ctx, sign).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", sign, err, output)
		}
		return r.shows(p, step.Output)
	})
	r.t.Logf("%5.1fs $ %s", time.Since(began).Seconds(), step.Command)
}

// A process runs in the background, as if in a terminal of its own.
type process struct {
	group int
	log   string
	alive context.Context
}

func (p *process) output() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

// signal reaches the whole group, as a key in a terminal does, and waits until none of it is left.
func (p *process) signal(signal unix.Signal) error {
	_ = unix.Kill(-p.group, signal)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return harness.Eventually(ctx, func() error {
		if p.alive.Err() != nil {
			_, _ = unix.Wait4(-p.group, nil, unix.WNOHANG, nil) // its orphans have become ours
		}
		if unix.Kill(-p.group, 0) == nil {
			return fmt.Errorf("it goes on after the signal %q:\n%s", signal, p.output())
		}
		return nil
	})
}

func (r *reader) launch(command *exec.Cmd) *process {
	log, err := os.CreateTemp(r.home, "output")
	must(r.t, err)
	defer log.Close()
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	must(r.t, command.Start())
	alive, ended := context.WithCancel(context.Background())
	go func() {
		_ = command.Wait() // any end is too early, until it has been signalled
		ended()
	}()
	p := &process{command.Process.Pid, log.Name(), alive}
	r.t.Cleanup(func() { must(r.t, p.signal(unix.SIGKILL)) })
	r.running = append(r.running, p)
	return p
}

// shows looks for the page's text in a process's output, which may have lines of log around it.
func (r *reader) shows(p *process, text string) error {
	return r.own.Compare("...\n"+text+"\n...", vm.PlainText(p.output()))
}

// await fails as soon as the process ends.
func (r *reader) await(p *process, try func() error) {
	ctx, cancel := context.WithTimeout(p.alive, patience)
	defer cancel()
	if err := harness.Eventually(ctx, try); err != nil {
		r.t.Fatalf("%v\nIt has printed:\n%s", err, p.output())
	}
}

// interrupt presses Ctrl-C in every terminal, the latest first.
func (r *reader) interrupt() {
	for _, p := range slices.Backward(r.running) {
		if p.alive.Err() != nil {
			r.t.Errorf("a command has ended by itself:\n%s", p.output())
		}
		must(r.t, p.signal(unix.SIGINT))
	}
	r.running = nil
}
