package firmware

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/diskfs/go-diskfs"
	"github.com/diskfs/go-diskfs/partition/gpt"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestUpdatesFailSafelyAndThenOneSucceeds(t *testing.T) {
	t.Parallel()
	harness.Require(t, "qemu-img")
	owner, server := newOwner(t), assemble(t, 4)
	server.Image, server.Keep = owner.image(), true
	token := giveToken(t, &server)
	slots := openSlots(t, server.Image)
	good := owner.release("v2")

	m := powerOn(t, server, token)
	m.awaitReady()
	m.format()
	original := m.firmware().Version
	data := built("basalt.bundle") // real bytes, in whole sectors
	disk, err := m.Provision(m.step(), "files", 64<<20)
	must(t, err)
	must(t, disk.WriteImage(m.step(), data))
	must(t, m.Set(m.step(), harness.Object{"write_policy": "sync"}))

	expectRefusal(t, m.install(newOwner(t).release("v2")), http.StatusUnprocessableEntity, "signature")
	expectRefusal(t, m.install(good[:3<<20]), http.StatusUnprocessableEntity, "cut short")
	m.cutPowerWhileInstalling(good, slots["b"])

	m = powerOn(t, server, token)
	m.awaitReady()
	m.expectFirmware("confirmed", "a", original)
	must(t, m.install(owner.pack("broken",
		bundle.File{Name: "vmlinuz", Content: readFile(t, built("vmlinuz"))},
		bundle.File{Name: bundle.Script, Content: []byte("linux /vmlinuz console=ttyS0,115200 quiet panic=1\nboot\n")})))
	m.expectFirmware("staged", "a", original)
	if console := m.restart(); !strings.Contains(console, "Kernel panic") {
		t.Error("the broken update was not tried")
	}
	m.expectFirmware("rolled_back", "a", original)

	must(t, m.install(good))
	m.restart()
	m.awaitConsole("the update is confirmed")
	m.expectFirmware("confirmed", "b", "v2")
	must(t, disk.CompareImage(m.step(), data))
	var settings harness.Object
	if must(t, m.Do(m.step(), http.MethodGet, "/settings", nil, &settings)); settings["write_policy"] != "sync" {
		t.Errorf("the settings are %v", settings)
	}
	if got := slots["a"].state() + slots["b"].state(); got != "12" {
		t.Errorf("the slots' states are %q", got)
	}
}

// Each slot's script only says that it was run, so the loader goes through all its choices.
func TestTheLoadersOrderOfSlots(t *testing.T) {
	t.Parallel()
	probe := newOwner(t).pack("probe", bundle.File{Name: bundle.Script, Content: []byte(
		"if [ $grub_platform = pc ]; then serial; terminal_output serial; fi\necho \"<$slot,$trial>\"\n")})
	for _, c := range []struct {
		before, order, after string // ? is a record that is torn; a capital is a trial
		device               string
		uefi, readOnly       bool
	}{
		{before: "1e", order: "a", after: "1e", device: "ide-hd"},
		{before: "1a", order: "Bab", after: "1t", device: "nvme,serial=boot"},
		{before: "a3", order: "Aba", after: "t3", device: "usb-storage"},
		{before: "t3", order: "ba", after: "t3", device: "ide-hd"},
		{before: "12", order: "ba", after: "12", device: "ide-hd"},
		{before: "32", order: "ab", after: "32", device: "ide-hd"},
		{before: "31", order: "ba", after: "31", device: "ide-hd"},
		{before: "?2", order: "ba", after: "?2", device: "ide-hd"},
		{before: "a2", order: "ba", after: "a2", device: "virtio-blk-pci", readOnly: true},
		{before: "a2", order: "ba", after: "a2", device: "virtio-blk-pci", readOnly: true, uefi: true},
		{before: "2a", order: "Bab", after: "2t", device: "nvme,serial=boot", uefi: true},
	} {
		t.Run(fmt.Sprint(c.before, "_uefi_", c.uefi), func(t *testing.T) {
			server := assemble(t, 0)
			medium := copyOfImage(t)
			slots := openSlots(t, medium)
			slots["a"].fill(c.before[0], probe)
			slots["b"].fill(c.before[1], probe)
			server.Image, server.UEFI, server.MemoryMiB = "", c.uefi, 256
			server.Extra = []string{ // the first disk has the same ids, and must be left alone
				"-drive", "if=virtio,format=raw,readonly=on,file=" + image, "-device", "qemu-xhci",
				"-drive", fmt.Sprintf("if=none,id=boot,format=raw,readonly=%t,file=%s", c.readOnly, medium),
				"-device", c.device + ",drive=boot,bootindex=0,id=medium",
			}
			console := powerOn(t, server, "").awaitConsole("Neither slot|Basalt is running|grub>|grub rescue>")
			names := strings.NewReplacer("<a,yes>", "A", "<b,yes>", "B", "<a,no>", "a", "<b,no>", "b")
			order := names.Replace(strings.Join(regexp.MustCompile(`<\w,\w+>`).FindAllString(console, -1), ""))
			if after := slots["a"].state() + slots["b"].state(); order != c.order || after != c.after {
				t.Errorf("it tried %q and left %q, want %q and %q", order, after, c.order, c.after)
			}
		})
	}
}

// An owner has a key, and makes releases of what `make image` built.
type owner struct {
	t   *testing.T
	key ed25519.PrivateKey
}

func newOwner(t *testing.T) owner {
	assemble(t, 0) // skips the test if nothing was built
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	return owner{t, key}
}

// image has the owner's key, put there with mcopy as the manual says.
func (o owner) image() string {
	medium := copyOfImage(o.t)
	must(o.t, paste(o.t, givingAKey, medium, bundle.EncodePublicKeys(bundle.PublicHalf(o.key))))
	return medium
}

func (o owner) pack(version string, files ...bundle.File) []byte {
	packed, err := bundle.Pack(version, bundle.Seal{Signer: o.key}, files...)
	must(o.t, err)
	return packed
}

func (o owner) release(version string) []byte {
	return o.pack(version,
		bundle.File{Name: "vmlinuz", Content: readFile(o.t, built("vmlinuz"))},
		bundle.File{Name: "initramfs", Content: readFile(o.t, built("initramfs"))},
		bundle.File{Name: bundle.Script, Content: readFile(o.t, "../../image/boot.cfg")})
}

func readFile(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

// A slotOnDisk is a partition of an image file.
type slotOnDisk struct {
	t     *testing.T
	file  *os.File
	start int64
}

func openSlots(t *testing.T, path string) map[string]slotOnDisk {
	disk, err := diskfs.Open(path, diskfs.WithOpenMode(diskfs.ReadOnly))
	must(t, err)
	defer disk.Close()
	table, err := disk.GetPartitionTable()
	must(t, err)
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	slots := map[string]slotOnDisk{}
	for _, p := range table.(*gpt.Table).Partitions {
		if name, found := strings.CutPrefix(p.Name, layout.SlotPartition); found {
			slots[name] = slotOnDisk{t, file, p.GetStart()}
		}
	}
	return slots
}

func (s slotOnDisk) read(offset, size int) []byte {
	content := make([]byte, size)
	_, err := s.file.ReadAt(content, s.start+int64(offset))
	must(s.t, err)
	return content
}

func (s slotOnDisk) state() string {
	if state := slot.ParseRecord(s.read(slot.RecordAt, slot.RecordSize)).State; state != slot.Unreadable {
		return string(rune(state))
	}
	return "?"
}

func (s slotOnDisk) fill(state byte, packed []byte) {
	content := slices.Concat(slot.Preamble(slot.Record{State: slot.State(state)}), packed)
	if state == '?' {
		copy(content[slot.RecordAt:], bytes.Repeat([]byte{0xff}, slot.RecordSize))
	}
	_, err := s.file.WriteAt(content, s.start)
	must(s.t, err)
}

type firmwareStatus struct{ Version, Slot, State, Obstacle string }

func (m *machine) firmware() (status firmwareStatus) {
	m.t.Helper()
	must(m.t, m.Do(m.step(), http.MethodGet, "/firmware", nil, &status))
	return status
}

func (m *machine) expectFirmware(state, slot, version string) {
	m.t.Helper()
	if got, want := m.firmware(), (firmwareStatus{Version: version, Slot: slot, State: state}); got != want {
		m.t.Fatalf("the firmware is %+v, want %+v", got, want)
	}
}

func (m *machine) install(packed []byte) error {
	_, err := m.send(http.MethodPost, "/api/v1/firmware", bytes.NewReader(packed))
	return err
}

func expectRefusal(t *testing.T, err error, status int, reason string) {
	t.Helper()
	if harness.StatusOf(err) != status || !strings.Contains(err.Error(), reason) {
		t.Errorf("got %v, want %d and %q", err, status, reason)
	}
}

func (m *machine) restart() (console string) {
	m.t.Helper()
	must(m.t, m.Do(m.step(), http.MethodPost, "/machine/reboot", harness.Object{}, nil))
	m.awaitConsole("rebooting")
	return m.awaitReady()
}

// cutPowerWhileInstalling holds back half of the bundle, and waits for a quarter to be on the medium.
func (m *machine) cutPowerWhileInstalling(packed []byte, spare slotOnDisk) {
	m.t.Helper()
	rest, never := io.Pipe()
	ended := make(chan error)
	go func() {
		_, err := m.send(http.MethodPost, "/api/v1/firmware", io.MultiReader(bytes.NewReader(packed[:len(packed)/2]), rest))
		ended <- err
	}()
	quarter := packed[:len(packed)/4]
	err := harness.Eventually(m.step(), func() error {
		if !bytes.Equal(spare.read(slot.BundleAt, len(quarter)), quarter) {
			return errors.New("the upload has not reached the medium")
		}
		return nil
	})
	m.cutPower()
	never.Close()
	if uploadErr := <-ended; err != nil || uploadErr == nil {
		m.t.Fatalf("%v; the upload ended with %v", err, uploadErr)
	}
}
