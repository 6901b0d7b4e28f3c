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

	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	passphrase = "correct horse battery"
	// trialDeadline is the manual's, from the kernel's start.
	trialDeadline = 5 * time.Minute
)

var soak = flag.Bool("soak", false, "also run what takes many boots")

// A scene is one array on its way through machines.
type scene struct {
	t      *testing.T
	owner  owner
	server vm.Machine
	token  string
	disk   harness.Disk
	data   string // the file that the disk should equal

	recoveryKey string
}

// newScene has formatted its drives, and made a volume.
func newScene(t *testing.T, board mainboard) (*scene, *machine) {
	harness.Require(t, "qemu-img")
	s := &scene{t: t, owner: newOwner(t), server: assemble(t, 6), data: filepath.Join(t.TempDir(), "data")}
	s.server.Image, s.server.Keep = s.owner.image(), true
	s.token = giveToken(t, &s.server)
	m := board.powerOn(s.server, s.token)
	m.awaitReady()
	s.recoveryKey = m.formatEncrypted()
	var err error
	s.disk, err = m.Provision(m.step(), "files", 16<<20)
	must(t, err)
	return s, m
}

func TestTheTPMUnlocksTheArrayAfterAPowerCut(t *testing.T) {
	t.Parallel()
	board := newMainboard(t, "tpm-crb")
	s, m := newScene(t, board)
	s.writeAndCutPower(m, board)
}

func TestAnEncryptedArrayThroughPowerCutsUpdatesAndANewMainboard(t *testing.T) {
	if !*soak {
		t.Skip("it boots eleven times, and outwaits a trial's deadline; `make soak` runs it")
	}
	first, second := newMainboard(t, "tpm-crb"), newMainboard(t, "tpm-tis")
	s, m := newScene(t, first)
	for range 5 {
		m = s.writeAndCutPower(m, first)
	}
	s.updateUnattended(m, first)
	m = s.moveFourDrives(second)
	must(t, m.Do(m.step(), http.MethodDelete, "/array/keys/3", nil, nil)) // the first machine's TPM
	s.updateWithoutATPMSlot(m)
	s.addTPMSlot(second)
}

func (s *scene) writeAndCutPower(m *machine, board mainboard) *machine {
	s.writeMore(m)
	m.cutPower()
	m = board.powerOn(s.server, s.token)
	m.awaitReady()
	s.compare(m)
	return m
}

// updateUnattended and updateWithoutATPMSlot leave the power off.
func (s *scene) updateUnattended(m *machine, board mainboard) {
	for attempt := 1; ; attempt++ {
		m.installAndReboot(s.owner.release("v2"))
		if board.boots(m) || attempt == attempts {
			break
		}
		m = board.powerOn(s.server, s.token)
		m.awaitReady()
	}
	m.awaitConsole("the update is confirmed")
	m.expectFirmware("confirmed", "b", "v2")
	s.compare(m)
	m.cutPower()
	if !slot.ParseRecord(openSlots(s.t, s.server.Image)["b"].read(slot.RecordAt, slot.RecordSize)).Unattended {
		s.t.Error("the trial would have waited for a passphrase, had the update lost the TPM")
	}
}

func (s *scene) addTPMSlot(board mainboard) {
	m := board.powerOn(s.server, s.token)
	m.awaitLocked()
	m.unlock(passphrase, "Done")
	must(s.t, m.Do(m.step(), http.MethodPost, "/array/keys", harness.Object{"kind": "tpm"}, nil))
	s.writeAndCutPower(m, board)
}

func (m *machine) installAndReboot(packed []byte) {
	must(m.t, m.install(packed))
	must(m.t, m.Do(m.step(), http.MethodPost, "/machine/reboot", harness.Object{}, nil))
	m.awaitConsole("rebooting")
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

func (s *scene) moveFourDrives(to mainboard) *machine {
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
	m.unlock(s.recoveryKey, "Done")
	if array, err := m.Array(m.step()); err != nil || len(array.MissingDrives) != 2 {
		s.t.Errorf("the array is %+v (%v), want two drives missing", array, err)
	}
	s.compare(m)
	return m
}

func (s *scene) updateWithoutATPMSlot(m *machine) {
	m.installAndReboot(s.owner.release("v3"))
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
	m.cutPower()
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
