package web_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

// bootPatience is for a machine that is emulated on a busy host.
const bootPatience = 4 * time.Minute

var firmwareImage = flag.String("image", "../../build/basalt.img", "the firmware to boot")

// bootFirmware runs the real image in QEMU, with four drives. The last is in a slot that has a light.
// It returns once the machine's console has shown the claim code.
func bootFirmware(t *testing.T) (m vm.Machine, code string) {
	harness.Require(t, "chromium")
	_, err := os.Stat(*firmwareImage)
	if err := errors.Join(err, vm.Available()); err != nil && os.Getenv("CI") == "" {
		t.Skipf("%v; `make test` gets what is missing", err)
	}
	drives, err := vm.BlankDrives(t.TempDir(), 4, driveSize)
	must(t, err)
	m = vm.Machine{Image: *firmwareImage, MemoryMiB: 1024, Drives: drives[:3], Extra: []string{
		"-global", "ICH9-LPC.acpi-pci-hotplug-with-bridge-support=off", // so that Linux drives the slot itself, as on a server
		"-device", "pcie-root-port,id=bay,chassis=1,slot=7",
		"-drive", "if=none,id=bayed,format=raw,file=" + drives[3], "-device", "nvme,bus=bay,drive=bayed,serial=IN-A-BAY",
	}}
	m.HTTPS, m.ISCSI, m.NVMe = freePorts(t)

	console, err := os.Create(filepath.Join(t.TempDir(), "console"))
	must(t, err)
	defer console.Close()
	qemu, err := m.Command(t.Context())
	must(t, err)
	qemu.Stdout, qemu.Stderr = console, console
	must(t, qemu.Start())
	alive, ended := context.WithTimeout(t.Context(), bootPatience)
	waited := make(chan struct{})
	go func() {
		_ = qemu.Wait() // it ends only by being killed
		ended()
		close(waited)
	}()
	t.Cleanup(func() { <-waited }) // the test's context has killed it

	banner := regexp.MustCompile(`(?s)https://10\.0\.2\.15/.*Claim code +(\S+)\s`)
	must(t, harness.Eventually(alive, func() error {
		shown, err := os.ReadFile(console.Name())
		if match := banner.FindSubmatch(shown); match != nil {
			code = string(match[1])
			return (&harness.Client{URL: m.URL()}).AwaitReady(alive)
		}
		return errors.Join(err, fmt.Errorf("the console shows no claim code:\n%s", vm.PlainText(string(shown))))
	}))
	return m, code
}

func freePorts(t *testing.T) (first, second, third int) {
	for _, port := range []*int{&first, &second, &third} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		defer listener.Close()
		*port = listener.Addr().(*net.TCPAddr).Port
	}
	return first, second, third
}

func TestFromPowerOnToAVolumeOnTheRealImage(t *testing.T) {
	if testing.Short() {
		t.Skip("it boots a machine")
	}
	harness.Require(t, "qemu-io")
	m, code := bootFirmware(t)
	s := &scene{browser: newBrowser(t, m.URL())}

	s.open("/")
	s.fill("code", code, "name", "ops", "password", password, "again", password)
	s.enter()
	s.see("#forecast", "on 4 drives")
	s.follow("Format", "Create a volume")
	s.fill("name", "db", "size", "64M", "host_name", "web1", "iqns", "iqn.2026-01.com.example:web1")
	s.enter()
	s.see("#link", "Waiting for web1")
	s.ok(s.connectedDisk().IO(t.Context(), "write -P 7 0 64k", "read -P 7 0 64k"))

	s.follow("Drives")
	s.see(".shelf", "drive0.img")
	s.see(".bay:last-child", "IN-A-BAY")
	s.see(".bay:last-child", "Slot 7")
	s.follow("Locate", "Turn light on")
	s.see(".bay:last-child", "Light on")
	s.inspect("firmware-drives")
	s.follow("Light off", "Turn light off")
	s.see(".bay:last-child", "Locate")
	if first := s.text(".bay"); regexp.MustCompile("Slot|Locate").MatchString(first) {
		t.Errorf("a drive that is in no slot has the tile %q", first)
	}
}
