package firmware

import (
	"crypto/rand"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const program = "../../bin/basalt"

func TestFilesystemSurvivesAPowerCutAndTwoLostDrives(t *testing.T) {
	t.Parallel()
	harness.Require(t, "qemu-img", "iscsi-ls", "mke2fs")
	server := assemble(t, 6)
	filesystem := filepath.Join(t.TempDir(), "go.img")
	must(t, harness.MakeGoTreeImage(t.Context(), filesystem))
	token := giveToken(t, &server)

	m := powerOn(t, server, token)
	if console := m.awaitReady(); strings.Contains(console, "Claim code") {
		t.Error("a machine that was given a token offers a claim code")
	}
	m.expectState("unconfigured")
	// The boot medium is a SATA disk, and is not among them.
	m.expectDrives("/dev/nvme0n1", "/dev/nvme1n1", "/dev/nvme2n1", "/dev/nvme3n1", "/dev/nvme4n1", "/dev/nvme5n1")
	m.format()
	disk, err := m.Provision(m.step(), "files", harness.GoTreeImageSize)
	must(t, err)
	must(t, disk.WriteImage(m.step(), filesystem))
	m.cutPower()

	d := server.Drives
	server.Drives = []string{d[5], d[2], d[0], d[3]}
	m = powerOn(t, server, token)
	m.awaitReady()
	if array, err := m.Array(m.step()); err != nil || len(array.MissingDrives) != 2 {
		t.Errorf("the array is %+v (%v), want two drives missing", array, err)
	}
	must(t, disk.CompareImage(m.step(), filesystem))

	// With -s, iscsi-ls logs in at the address that discovery gave it.
	targets, err := harness.Run(m.step(), "iscsi-ls", "-s", "-i", disk.Initiator, "iscsi://"+disk.Portal)
	if err != nil || !strings.Contains(targets, "Portal:"+disk.Portal) || !strings.Contains(targets, "DIRECT_ACCESS") {
		t.Errorf("discovery through the forwarded port: %s%v", targets, err)
	}
}

func TestAnOwnerClaimsRebootsUnlocksAndGetsBackIn(t *testing.T) {
	t.Parallel()
	server := assemble(t, 4)
	server.USB = true
	server.Extra = []string{"-device", "i6300esb", "-device", "usb-kbd"}
	m := powerOn(t, server, "")
	console := m.awaitReady()
	code, fingerprint := field(t, console, "Claim code"), field(t, console, "Fingerprint")

	if _, err := m.Array(m.step()); harness.StatusOf(err) != http.StatusUnauthorized {
		t.Errorf("a request before the claim: %v", err)
	}
	if err := m.claim("0000-0000-0000"); harness.StatusOf(err) != http.StatusForbidden {
		t.Errorf("a wrong code: %v", err)
	}
	must(t, m.claim(code))
	if err := m.claim(code); harness.StatusOf(err) != http.StatusConflict {
		t.Errorf("the code, used again: %v", err)
	}
	m.formatEncrypted()

	must(t, m.Do(m.step(), http.MethodPost, "/machine/reboot", nil, nil))
	m.awaitConsole(`has stopped" ending="exit status 0"`)
	if field(t, m.awaitLocked(), "Fingerprint") == fingerprint { // this machine has no TPM
		t.Error("the certificate is not locked with the array")
	}
	m.unlock(passphrase, "Done")
	console = m.awaitReady()
	m.expectState("healthy")
	if strings.Contains(console, "Claim code") || field(t, console, "Fingerprint") != fingerprint {
		t.Errorf("want no claim code and fingerprint %s after the reboot", fingerprint)
	}

	m.answer("", "password")
	m.answer("name", "")
	m.answer("New password", "a new password")
	m.answer("Again", "a new password")
	if strings.Contains(m.awaitConsole("Done"), "a new password") {
		t.Error("the password was shown")
	}
	var session struct{ Token string }
	must(t, m.Do(m.step(), http.MethodPost, "/login", harness.Object{"name": "admin", "password": "a new password"}, &session))

	log, err := harness.Run(m.step(), program, "log", "--url", m.URL, "--fingerprint", fingerprint, "--token", session.Token)
	must(t, err)
	if !regexp.MustCompile(`(?s)has booted.*watchdog is armed" timeout=2m.*rebooting.*has booted.*kernel \[`).MatchString(log) ||
		strings.Contains(log, code) || strings.Contains(log, passphrase) {
		t.Errorf("want a log of both boots, without the claim code or the passphrase:\n%s", log)
	}

	m.command("system_powerdown")
	m.awaitConsole(`(?s)has stopped" ending="exit status 0".*shutting down`)
	if <-m.step().Done(); m.alive.Err() == nil {
		t.Error("the power is still on")
	}
}

func TestTokenOnTheMediumALateNetworkAndAnAddressTypedIn(t *testing.T) {
	t.Parallel()
	server := assemble(t, 0)
	server.USB = true
	token := rand.Text()
	server.Image = imageWithFile(t, "/basalt/token", token+"\r\n")

	m := powerOn(t, server, token, "set_link net off")
	m.awaitConsole(`(?s)Basalt is running.*waiting for DHCP`)
	m.command("set_link net on")
	m.awaitReady()
	m.expectState("unconfigured")
	m.expectDrives()

	m.answer("", "address")
	m.answer("Interface", "")
	m.answer("Address, such", "10.0.2.77/24")
	m.answer("Gateway", "10.0.2.2")
	m.answer("Type yes", "yes")
	m.awaitConsole(`https://10\.0\.2\.77/`)

	m.command("sendkey ctrl-alt-delete")
	m.awaitConsole(`(?s)has stopped" ending="exit status 0".*rebooting`)
}

func (m *machine) format() {
	m.t.Helper()
	must(m.t, m.Do(m.step(), http.MethodPost, "/array", harness.Object{}, nil))
	m.expectState("healthy")
}

func (m *machine) claim(code string) error {
	var answer struct{ Token string }
	err := m.Do(m.step(), http.MethodPost, "/claim", harness.Object{"code": code}, &answer)
	if err == nil {
		m.Token = answer.Token
	}
	return err
}

func (m *machine) expectState(want string) {
	m.t.Helper()
	if array, err := m.Array(m.step()); err != nil || array.State != want {
		m.t.Fatalf("the array is %+v (%v), want it %s", array, err, want)
	}
}

func (m *machine) expectDrives(want ...string) {
	m.t.Helper()
	var list struct{ Items []struct{ Path string } }
	must(m.t, m.Do(m.step(), http.MethodGet, "/drives", nil, &list))
	var paths []string
	for _, drive := range list.Items {
		paths = append(paths, drive.Path)
	}
	if slices.Sort(paths); !slices.Equal(paths, want) {
		m.t.Fatalf("the drives are %v, want %v", paths, want)
	}
}

// field reads a line of the console's banner.
func field(t *testing.T, console, label string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^ +` + label + ` +(\S+)`).FindStringSubmatch(console)
	if match == nil {
		t.Fatalf("the console has no %s", label)
	}
	return match[1]
}
