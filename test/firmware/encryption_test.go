package firmware

import (
	"crypto/rand"
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/peers"
)

const (
	passphrase = "correct horse battery"
	// trialDeadline is the manual's, from the kernel's start.
	trialDeadline = 5 * time.Minute
)

var soak = flag.Bool("soak", false, "also run what takes many boots")

// A mainboard has a TPM, which loses its power with the rest.
type mainboard struct {
	t             *testing.T
	state, device string
}

func newMainboard(t *testing.T, device string) mainboard { return mainboard{t, t.TempDir(), device} }

func (b mainboard) powerOn(server vm.Machine, token string) *machine {
	server.TPM = peers.TPM(b.t, b.state)
	server.TPM.Device = b.device
	return powerOn(b.t, server, token)
}

// A scene is one array on its way through machines.
type scene struct {
	t      *testing.T
	owner  owner
	server vm.Machine
	token  string
	disk   harness.Disk
	data   string // the file that the disk should equal
}

// The tests of updates and of claiming have one power cut, one update and one unlock of this in every run.
func TestAnEncryptedArrayThroughPowerCutsUpdatesAndANewMainboard(t *testing.T) {
	if !*soak {
		t.Skip("it boots ten times, and outwaits a trial's deadline; `make soak` runs it")
	}
	harness.Require(t, "qemu-img")
	s := &scene{t: t, owner: newOwner(t), server: assemble(t, 6), data: filepath.Join(t.TempDir(), "data")}
	s.server.Image, s.server.Keep = s.owner.image(), true
	s.token = giveToken(t, &s.server)
	first, second := newMainboard(t, "tpm-crb"), newMainboard(t, "tpm-tis")

	m := first.powerOn(s.server, s.token)
	m.awaitReady()
	recoveryKey := m.formatEncrypted()
	var err error
	s.disk, err = m.Provision(m.step(), "files", 64<<20)
	must(t, err)
	for range 5 {
		s.writeMore(m)
		m.cutPower()
		m = first.powerOn(s.server, s.token)
		m.awaitReady()
		m.expectState("healthy")
		s.compare(m)
	}
	must(t, m.install(s.owner.release("v2")))
	m.restart()
	m.awaitConsole("the update is confirmed")
	m.expectFirmware("confirmed", "b", "v2")
	s.compare(m)
	m.cutPower()

	m = s.moveFourDrives(second, recoveryKey)
	must(t, m.Do(m.step(), http.MethodDelete, "/array/keys/3", nil, nil)) // the first machine's TPM
	s.updateWithoutATPMSlot(m)

	must(t, m.Do(m.step(), http.MethodPost, "/array/keys", harness.Object{"kind": "tpm"}, nil))
	m.cutPower()
	m = second.powerOn(s.server, s.token)
	m.awaitReady()
	m.expectFirmware("confirmed", "a", "v3")
	s.compare(m)
}

func (s *scene) writeMore(m *machine) {
	content, _ := os.ReadFile(s.data) // at first there is none
	more := make([]byte, 512<<10)
	rand.Read(more)
	must(s.t, os.WriteFile(s.data, append(content, more...), 0o600))
	must(s.t, s.disk.WriteImage(m.step(), s.data))
}

func (s *scene) compare(m *machine) {
	s.t.Helper()
	must(s.t, s.disk.CompareImage(m.step(), s.data))
}

func (s *scene) moveFourDrives(to mainboard, recoveryKey string) *machine {
	d := s.server.Drives
	s.server.Drives = []string{d[5], d[2], d[0], d[3]}
	before := harness.LastWritten(s.t, d...)
	m := to.powerOn(s.server, s.token)
	if console := m.awaitLocked(); !strings.Contains(console, "another machine's TPM") {
		s.t.Error("the console does not say why the TPM is of no use")
	}
	m.expectState("locked")
	m.unlock("not the passphrase", "neither a passphrase nor")
	if harness.LastWritten(s.t, d...) != before {
		s.t.Error("the locked array wrote to a drive")
	}
	m.unlock(recoveryKey, "Done")
	if array, err := m.Array(m.step()); err != nil || len(array.MissingDrives) != 2 {
		s.t.Errorf("the array is %+v (%v), want two drives missing", array, err)
	}
	s.compare(m)
	return m
}

func (s *scene) updateWithoutATPMSlot(m *machine) {
	must(s.t, m.install(s.owner.release("v3")))
	must(s.t, m.Do(m.step(), http.MethodPost, "/machine/reboot", harness.Object{}, nil))
	m.awaitConsole("rebooting")
	m.awaitConsole("trial waits until the array is unlocked")
	select {
	case <-time.After(trialDeadline):
	case <-m.alive.Done():
	}
	if firmware := m.firmware(); firmware.State != "trial" || firmware.Version != "v3" {
		s.t.Fatalf("after the deadline, the firmware is %+v", firmware)
	}
	must(s.t, m.Do(m.step(), http.MethodPost, "/array/unlock", harness.Object{"passphrase": passphrase}, nil))
	m.awaitConsole("the update is confirmed")
	m.expectFirmware("confirmed", "a", "v3")
	s.compare(m)
}

// formatEncrypted makes a slot for the TPM, if the machine has one.
func (m *machine) formatEncrypted() (recoveryKey string) {
	m.t.Helper()
	var array struct {
		Encrypted   bool
		RecoveryKey string `json:"recovery_key"`
	}
	must(m.t, m.Do(m.step(), http.MethodPost, "/array", harness.Object{"encryption": harness.Object{"passphrase": passphrase}}, &array))
	if m.expectState("healthy"); !array.Encrypted {
		m.t.Fatal("the array is plain")
	}
	return array.RecoveryKey
}

func (m *machine) awaitLocked() (console string) {
	m.t.Helper()
	return m.awaitConsole(`(?s)The array is locked.*https://10\.0\.2\.15/.*?type unlock.*?\r\n\r\n`)
}

// unlock is done at the serial console.
func (m *machine) unlock(secret, outcome string) {
	m.t.Helper()
	m.answer("", "unlock")
	m.answer("Passphrase or recovery key", secret)
	if console := m.awaitConsole(`(Done|Sorry).*\n`); !strings.Contains(console, outcome) || strings.Contains(console, secret) {
		m.t.Fatalf("want %q and no echo, and got %q", outcome, console)
	}
}
