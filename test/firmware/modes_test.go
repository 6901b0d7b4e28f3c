package firmware

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

// The command is spelt out, and owes nothing to package vm: QEMU's default board, processor and card.
func TestPlainQEMUReachesTheClaimPage(t *testing.T) {
	t.Parallel()
	server := assemble(t, 0)
	serial := filepath.Join(t.TempDir(), "serial")
	qemu := exec.CommandContext(t.Context(), "qemu-system-x86_64", slices.Concat([]string{
		"-m", "2G", "-drive", "file=" + copyOfImage(t) + ",format=raw",
		"-nic", fmt.Sprintf("user,restrict=on,hostfwd=tcp:127.0.0.1:%d-:443", server.HTTPS),
		"-display", "none", "-serial", "file:" + serial,
	}, mixedDrives(t))...)
	qemu.SysProcAttr, qemu.Stderr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}, os.Stderr
	must(t, qemu.Start())
	t.Cleanup(func() { _ = qemu.Wait() })

	m := &machine{t: t, alive: t.Context(), Client: harness.Client{URL: server.URL()}}
	var console []byte
	must(t, harness.Eventually(m.step(), func() error {
		console, _ = os.ReadFile(serial)
		if !regexp.MustCompile(`(?s)https://10\.0\.2\.15/.*Claim code.*\n`).Match(console) {
			return fmt.Errorf("the console shows no address and claim code:\n%s", console)
		}
		return nil
	}))
	m.claimAndFormatMixedDrives(string(console))
}

func TestUEFIFromUSBReachesTheClaimPageAndTriesAnUpdate(t *testing.T) {
	t.Parallel()
	owner := newOwner(t)
	server := assemble(t, 0)
	server.UEFI, server.USB, server.Image, server.Extra = true, true, owner.image(), mixedDrives(t)
	m := powerOn(t, server, "")
	m.claimAndFormatMixedDrives(m.awaitReady())

	must(t, m.install(owner.release("v2")))
	m.restart()
	m.awaitConsole("the update is confirmed")
	m.expectFirmware("confirmed", "b", "v2")
}

func TestKernelAndInitramfsAloneBoot(t *testing.T) {
	t.Parallel()
	server := assemble(t, 0)
	server.Image = ""
	server.Extra = []string{"-kernel", built("vmlinuz"), "-initrd", built("initramfs"), "-append", "console=ttyS0,115200 quiet"}
	m := powerOn(t, server, "")
	must(t, m.claim(field(t, m.awaitReady(), "Claim code")))
	const reason = "not started from a boot medium"
	if status := m.firmware(); status.Slot != "" || status.Version == "" || !strings.Contains(status.Obstacle, reason) {
		t.Errorf("the firmware is %+v", status)
	}
	expectRefusal(t, m.install([]byte("anything")), http.StatusConflict, reason)
}

// mixedDrives gives QEMU's arguments for two drives on each of three kinds of controller.
func mixedDrives(t *testing.T) []string {
	devices := []string{"nvme", "nvme", "ide-hd,bus=sata.0", "ide-hd,bus=sata.1", "scsi-hd,bus=scsi.0", "scsi-hd,bus=scsi.0"}
	paths, err := vm.BlankDrives(t.TempDir(), len(devices), driveSize)
	must(t, err)
	args := []string{"-device", "ahci,id=sata", "-device", "virtio-scsi-pci,id=scsi"}
	for i, device := range devices {
		args = append(args,
			"-drive", fmt.Sprintf("if=none,id=mixed%d,format=raw,file=%s", i, paths[i]),
			"-device", fmt.Sprintf("%s,drive=mixed%d,serial=mixed%[2]d", device, i))
	}
	return args
}

// The tests' machines are their own, on loopback, with certificates that they have just made.
var trusting = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}

func (m *machine) claimAndFormatMixedDrives(console string) {
	m.t.Helper()
	must(m.t, m.AwaitReady(m.step()))
	page, err := m.send(http.MethodGet, "/", nil)
	if err != nil || !strings.Contains(page, `name="code"`) {
		m.t.Fatalf("the front page does not ask for the claim code: %v\n%s", err, page)
	}
	must(m.t, m.claim(field(m.t, console, "Claim code")))
	var drives struct{ Items []struct{ Path string } }
	if must(m.t, m.Do(m.step(), http.MethodGet, "/drives", nil, &drives)); len(drives.Items) != 6 {
		m.t.Fatalf("the drives are %v, want the six and not the boot medium", drives.Items)
	}
	m.format()
}

// send is for what is not JSON.
func (m *machine) send(method, path string, body io.Reader) (string, error) {
	request, err := http.NewRequestWithContext(m.step(), method, m.URL+path, body)
	if err != nil {
		return "", err
	}
	if m.Token != "" {
		request.Header.Set("Authorization", "Bearer "+m.Token)
	}
	request.Header.Set("Content-Type", "application/octet-stream")
	response, err := trusting.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", &harness.StatusError{Request: method + " " + path, Status: response.StatusCode, Body: string(answer)}
	}
	return string(answer), err
}

func built(name string) string { return filepath.Join(filepath.Dir(image), name) }
