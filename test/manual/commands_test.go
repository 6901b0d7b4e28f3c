package manual

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	gettingStarted = "docs/getting-started.md"
	// The page's two ways to set up an array. A reader follows one, and skips the other.
	onAServer, asAProcess = "On a server", "As a process"
)

// notRun has the only commands that are passed over, with the reasons. Each must be a target of make.
// Commands for a host are run too, but by test/guest, which has a Linux that can mount a volume.
var notRun = map[string]string{
	"make check": "it takes minutes, and runs only what `make test` runs anyway",
	"make test":  "it runs this test",
	"make bench": "it takes an hour and a half",
}

// lasting has the commands that run until the reader presses Ctrl-C, by how they begin. With each
// is a command that succeeds once it has done what the page says.
var lasting = map[string]string{
	"make run":           "bin/basalt array | grep healthy",
	"basalt serve":       "basalt array | grep healthy",
	"make qemu":          ". basalt-qemu/env && bin/basalt array | grep unconfigured",
	"qemu-system-x86_64": "bin/basalt host show vm | grep 127.0.0.1",
}

func TestTheREADME(t *testing.T) {
	r := newReader(t)
	if r == nil {
		return
	}
	for _, section := range readPage(t, "README.md") {
		for _, block := range section.Blocks {
			if slices.ContainsFunc(block.Steps(), func(s harness.Step) bool { return s.OnHost }) {
				t.Errorf("no test has a host for the README's commands:\n%s", block.Text)
			}
			r.follow(block)
		}
		r.interrupt()
	}
}

func TestGettingStartedAsAProcess(t *testing.T) {
	r := newReader(t)
	if r == nil {
		return
	}
	for _, block := range blocksWithout(t, onAServer) {
		r.follow(block)
	}
	r.interrupt()
}

// The server is QEMU, and its stick is a file.
func TestGettingStartedOnAServer(t *testing.T) {
	r := newReader(t)
	if r == nil {
		return
	}
	stick := filepath.Join(t.TempDir(), "stick")
	r.own["/dev/sdX"], r.own["192.0.2.7"] = stick, "127.0.0.1"
	for _, block := range blocksWithout(t, asAProcess) {
		if block.Language == "text" {
			r.boot(stick, block.Text)
		} else {
			r.follow(block)
		}
	}
}

// blocksWithout returns the blocks of the getting-started page, but for those under one main heading.
func blocksWithout(t *testing.T, skipped string) (blocks []harness.Block) {
	sections := readPage(t, gettingStarted)
	if !slices.ContainsFunc(sections, func(s harness.Section) bool { return s.Heading == skipped }) {
		t.Fatalf("%s has no heading %q", gettingStarted, skipped)
	}
	main := ""
	for _, section := range sections {
		if section.Level <= 2 {
			main = section.Heading
		}
		if main != skipped {
			blocks = append(blocks, section.Blocks...)
		}
	}
	return blocks
}

func (r *reader) follow(block harness.Block) {
	for _, step := range block.Steps() {
		command, _, _ := strings.Cut(step.Command, " #")
		command = strings.TrimSpace(command)
		switch working := signOfWorking(command); {
		case step.OnHost:
		case notRun[command] != "":
			r.t.Logf("%s is not run, because %s", command, notRun[command])
			r.run(harness.Step{Command: "grep -q ^" + strings.TrimPrefix(command, "make ") + ": Makefile"})
		case working != "":
			r.start(step, working)
		default:
			r.run(step)
		}
	}
}

func signOfWorking(command string) string {
	for beginning, sign := range lasting {
		if strings.HasPrefix(command, beginning) {
			return sign
		}
	}
	return ""
}

// boot starts a server from the stick, and waits until its console shows the screen.
func (r *reader) boot(stick, screen string) {
	const drives, driveSize = 6, 8 << 30
	server := vm.Machine{Image: stick, USB: true, MemoryMiB: 1024, HTTPS: 443, ISCSI: 3260, NVMe: 4420}
	var err error
	server.Drives, err = vm.BlankDrives(r.t.TempDir(), drives, driveSize)
	must(r.t, err)
	qemu, err := server.Command(r.t.Context())
	must(r.t, err)
	console := r.launch(qemu)
	r.await(console, func() error { return r.shows(console, screen) })
}

// requireTools also covers what make would otherwise fetch, since the reader has no network.
func requireTools(t *testing.T) {
	harness.Require(t, "make", "bash", "qemu-img", "mcopy", "mkfs.fat")
	_, kernelErr := os.Stat(filepath.Join(top, "build", "kernel"))
	_, loaderErr := os.Stat(filepath.Join(top, "build", "loader"))
	err := errors.Join(kernelErr, loaderErr, vm.Available())
	if err != nil && os.Getenv("CI") == "" {
		t.Skipf("%v; `make test` gets what is missing", err)
	}
	must(t, err)
}
