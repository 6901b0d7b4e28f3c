// Package firmware boots build/basalt.img in QEMU, and uses it as an owner would.
package firmware

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	image     = "../../build/basalt.img"
	driveSize = 1 << 30
	// patience bounds each wait for a machine that is emulated on a busy host.
	patience = 4 * time.Minute
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// assemble describes a machine with blank drives and free ports.
func assemble(t *testing.T, drives int) vm.Machine {
	_, err := os.Stat(image)
	if err := errors.Join(err, vm.Available()); err != nil {
		if os.Getenv("CI") == "" {
			t.Skipf("%v; `make test` gets what is missing", err)
		}
		t.Fatal(err)
	}
	m := vm.Machine{Image: image, MemoryMiB: 1024}
	for _, port := range []*int{&m.HTTPS, &m.ISCSI, &m.NVMe} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		defer listener.Close()
		*port = listener.Addr().(*net.TCPAddr).Port
	}
	m.Drives, err = vm.BlankDrives(t.TempDir(), drives, driveSize)
	must(t, err)
	return m
}

// A machine is a running QEMU, and a client of the array in it.
type machine struct {
	harness.Client
	t       *testing.T
	alive   context.Context // ends when QEMU does
	qemu    *exec.Cmd
	monitor *os.File
	serial  io.Writer
	tpm     *vm.TPM // may be nil

	mu      sync.Mutex
	console []byte
	read    int // how much of console awaitConsole has passed
}

// powerOn gives QEMU's monitor the commands, and then lets the machine run.
func powerOn(t *testing.T, description vm.Machine, token string, commands ...string) *machine {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	ours, theirs := os.NewFile(uintptr(pair[0]), "monitor"), os.NewFile(uintptr(pair[1]), "monitor")
	defer theirs.Close()

	qemu, err := description.Command(t.Context(), "-S", "-chardev", "socket,id=monitor,fd=3", "-mon", "monitor")
	must(t, err)
	alive, ended := context.WithCancelCause(context.Background())
	m := &machine{t: t, alive: alive, qemu: qemu, monitor: ours, tpm: description.TPM}
	m.Client = harness.Client{URL: description.URL(), Portal: description.Portal(), NVMePortal: description.NVMePortal(), Token: token}
	qemu.Stdout, qemu.Stderr, qemu.ExtraFiles = m, m, []*os.File{theirs}
	m.serial, err = qemu.StdinPipe()
	must(t, err)
	must(t, qemu.Start())
	go func() { ended(errors.Join(errors.New("QEMU has ended"), qemu.Wait())) }()
	t.Cleanup(func() {
		m.cutPower()
		ours.Close()
		if t.Failed() {
			t.Logf("console:\n%s", vm.PlainText(string(m.console)))
		}
	})
	m.command(append(commands, "cont")...)
	return m
}

func (m *machine) cutPower() {
	_ = m.qemu.Process.Kill()
	if <-m.alive.Done(); m.tpm != nil {
		m.tpm.CutPower()
	}
}

func (m *machine) command(commands ...string) {
	for _, command := range commands {
		_, err := fmt.Fprintln(m.monitor, command)
		must(m.t, err)
	}
}

// answer types a line at the serial console, once that has shown the prompt.
func (m *machine) answer(prompt, line string) {
	m.t.Helper()
	m.awaitConsole(prompt)
	_, err := fmt.Fprintln(m.serial, line)
	must(m.t, err)
}

// step is the context of one step of a test.
func (m *machine) step() context.Context {
	ctx, cancel := context.WithTimeout(m.alive, patience)
	m.t.Cleanup(cancel)
	return ctx
}

func (m *machine) Write(p []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.console = append(m.console, p...)
	return len(p), nil
}

// awaitConsole waits for the pattern to appear after the last one, and returns the text from there to its end.
func (m *machine) awaitConsole(pattern string) (text string) {
	m.t.Helper()
	wanted := regexp.MustCompile(pattern)
	must(m.t, harness.Eventually(m.step(), func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		unread := m.console[m.read:]
		match := wanted.FindIndex(unread)
		if match == nil {
			return fmt.Errorf("the console does not show %q", pattern)
		}
		text = string(unread[:match[1]])
		m.read += match[1]
		return nil
	}))
	return text
}

// awaitReady reads the console first: QEMU accepts a connection that the machine cannot yet, and sits on it.
func (m *machine) awaitReady() (console string) {
	m.t.Helper()
	console = m.awaitConsole(`(?s)https://10\.0\.2\.15/.*?\r\n\r\n`)
	must(m.t, m.AwaitReady(m.step()))
	return console
}
