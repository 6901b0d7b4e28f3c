// Package guest uses `basalt serve` from Linux in QEMU, with the kernel's initiators and Debian's tools.
package guest

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/image/linux"
	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	// arrayAddress is where a guest finds the array. It exists only inside QEMU.
	arrayAddress = "10.0.2.100"
	memoryMiB    = 768
	// patience bounds each command of a guest that is emulated on a busy host.
	patience = 90 * time.Second
)

// A description is what a guest has beside busybox and a network card.
type description struct {
	modules   []string          // loaded in this order, each after those that it depends on
	programs  []string          // from Debian's packages, into /usr/bin
	settings  []string          // patterns for files from those packages, which go in as they ship
	libraries []string          // that a program opens by itself; those that it is linked to come with it
	files     map[string]string // contents, by path
	forwards  map[int]string    // ports of arrayAddress, and where on loopback they lead; nothing else is reachable
}

// A guest is a running Linux, with a shell on a serial port.
type guest struct {
	t       *testing.T
	shell   net.Conn
	answers *bufio.Reader
	booted  time.Time
	last    string // command
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func boot(t *testing.T, d description) *guest {
	harness.Require(t, "qemu-system-x86_64")
	kernel, err := linux.FindKernel(kernelDir)
	_, userlandErr := os.Stat(userlandDir)
	if err = errors.Join(err, userlandErr); err != nil && os.Getenv("CI") == "" {
		t.Skipf("%v; `make test` gets what is missing", err)
	}
	must(t, err)
	initramfs, modules := d.pack(t, kernel)

	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	ours, theirs := os.NewFile(uintptr(pair[0]), "shell"), os.NewFile(uintptr(pair[1]), "shell")
	defer ours.Close()
	shell, err := net.FileConn(ours)
	must(t, err)

	var console bytes.Buffer
	qemu := vm.QEMU(t.Context(), memoryMiB, "-no-reboot",
		"-kernel", kernel.Program, "-initrd", initramfs, "-append", "console=ttyS0 loglevel=6 panic=-1",
		"-chardev", "socket,id=shell,fd=3", "-serial", "chardev:shell",
		"-device", "virtio-net-pci,netdev=net,romfile=", "-netdev", d.network(t))
	qemu.Stdout, qemu.Stderr, qemu.ExtraFiles, qemu.WaitDelay = &console, &console, []*os.File{theirs}, time.Second
	must(t, errors.Join(qemu.Start(), theirs.Close()))
	t.Cleanup(func() {
		_ = qemu.Wait() // the end of the test's context has killed it
		shell.Close()
		if t.Failed() {
			t.Logf("console:\n%s", vm.PlainText(console.String()))
		}
	})

	g := &guest{t: t, shell: shell, answers: bufio.NewReader(shell), booted: time.Now()}
	_, err = g.answer("booting")
	must(t, err)
	for _, module := range modules {
		g.run("insmod %s", module)
	}
	g.run("ip address add 10.0.2.15/24 dev eth0; ip link set eth0 up")
	return g
}

// try runs one line of shell, which stops at the first command that fails. Busybox's own
// commands come first, so a packaged program of the same name needs its whole path.
func (g *guest) try(format string, args ...any) (string, error) {
	command := fmt.Sprintf(format, args...)
	if command != g.last { // once, however often it is awaited
		g.t.Logf("%5.1fs $ %s", time.Since(g.booted).Seconds(), command)
		g.last = command
	}
	deadlineErr := g.shell.SetWriteDeadline(time.Now().Add(patience))
	if _, err := fmt.Fprintln(g.shell, command); err != nil || deadlineErr != nil {
		return "", cmp.Or(deadlineErr, err)
	}
	return g.answer(command)
}

func (g *guest) answer(command string) (string, error) {
	deadlineErr := g.shell.SetReadDeadline(time.Now().Add(patience))
	output, outputErr := g.answers.ReadString(0)
	status, statusErr := g.answers.ReadString('\n')
	output = strings.TrimSpace(strings.TrimSuffix(output, "\x00"))
	if err := cmp.Or(deadlineErr, outputErr, statusErr); err != nil {
		g.t.Fatalf("%s: %v\n%s", command, err, output)
	}
	if status != "0\n" {
		return output, fmt.Errorf("%s: status %s%s", command, status, output)
	}
	return output, nil
}

// run returns the output of a command that must succeed.
func (g *guest) run(format string, args ...any) string {
	g.t.Helper()
	output, err := g.try(format, args...)
	must(g.t, err)
	return output
}

func (g *guest) number(format string, args ...any) int64 {
	g.t.Helper()
	n, err := strconv.ParseInt(g.run(format, args...), 10, 64)
	must(g.t, err)
	return n
}

// await repeats a command until it succeeds.
func (g *guest) await(format string, args ...any) (output string) {
	g.t.Helper()
	eventually(g.t, func() (err error) {
		output, err = g.try(format, args...)
		return err
	})
	return output
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, harness.Eventually(ctx, try))
}
