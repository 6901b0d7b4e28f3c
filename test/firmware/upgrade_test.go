package firmware

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestRelease1GetsItsArrayBackFromAFailedTrialAndThenUpgrades(t *testing.T) {
	t.Parallel()
	harness.Require(t, "qemu-img")
	seal, err := bundle.LoadSeal(harness.Release1(t, "test.key"), "")
	must(t, err)
	server := assemble(t, 4)
	server.Image, server.Keep = filepath.Join(t.TempDir(), "basalt.img"), true
	run(t, "cp", "--sparse=always", harness.Release1(t, "basalt.img"), server.Image)
	token := giveToken(t, &server)
	update, data := owner{t, seal.Signer}.release("format-2"), built("vmlinuz")

	m := powerOn(t, server, token)
	m.awaitReady()
	m.format()
	original := m.firmware().Version
	disk, err := m.Provision(m.step(), "files", 64<<20)
	must(t, err)
	must(t, disk.WriteImage(m.step(), data))
	must(t, m.install(update))
	m.cutPower() // leaves a journal to replay
	before := harness.LastWritten(t, server.Drives...)

	// With a drive fewer, this trial can never be confirmed.
	worse := server
	worse.Drives = server.Drives[1:]
	m = powerOn(t, worse, token)
	m.awaitReady()
	m.expectFirmwareOnTrial()
	m.cutPower()
	if harness.LastWritten(t, server.Drives...) != before {
		t.Error("the trial wrote to a drive")
	}

	m = powerOn(t, server, token)
	m.awaitReady()
	m.expectFirmware("rolled_back", "a", original)
	m.expectState("healthy")
	must(t, disk.CompareImage(m.step(), data))
	later, err := m.Provision(m.step(), "later", 64<<20)
	must(t, err)
	must(t, later.WriteImage(m.step(), built("basalt.bundle")))

	must(t, m.install(update))
	must(t, m.Do(m.step(), http.MethodPost, "/machine/reboot", harness.Object{}, nil))
	m.awaitConsole("(?s)keep their format.*the update is confirmed.*raising the drives' format")
	m.expectFirmware("confirmed", "b", "format-2")
	must(t, harness.Eventually(m.step(), func() error { return disk.CompareImage(m.step(), data) }))
	must(t, later.CompareImage(m.step(), built("basalt.bundle")))
	must(t, disk.WriteImage(m.step(), built("basalt.bundle")))
	m.expectState("healthy")
}

func (m *machine) expectFirmwareOnTrial() {
	m.t.Helper()
	array, err := m.Array(m.step())
	if firmware := m.firmware(); err != nil || firmware.State != "trial" || array.State != "degraded" || !strings.Contains(array.Reason, "on trial") {
		m.t.Fatalf("the firmware is %+v, and the array %+v (%v)", firmware, array, err)
	}
	expectRefusal(m.t, m.Set(m.step(), harness.Object{"write_policy": "sync"}), http.StatusServiceUnavailable, "on trial")
}
