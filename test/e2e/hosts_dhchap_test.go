package e2e

import (
	"strings"
	"testing"
)

func TestNVMeSecretsFromTheCommandLine(t *testing.T) {
	s := serveForCLI(t)
	s.cli("volume create db --size 1M")
	made := s.cli("host create web2 --nqn nqn.2026-01.test:web2 --dhchap mutual", "nvme:mutual", "DHCHAP_SECRET='DHHC-1:00:", "DHCHAP_CTRL_SECRET='DHHC-1:00:")
	secret := strings.Split(made, "'")[1]
	s.cli("volume attach db --host web2", `--dhchap-secret="${DHCHAP_SECRET:?}" --dhchap-ctrl-secret=`, "First set DHCHAP_SECRET and DHCHAP_CTRL_SECRET")
	s.cliFails("host set web2 --dhchap-secret "+secret, "add --dhchap one-way")
	s.cliFails("host set web2 --dhchap one-way --dhchap-secret "+secret[:40], "cut short")
	s.cliFails("host set web2 --dhchap one-way --no-dhchap", "can't be used together")
	shown := s.cli("host set web2 --dhchap one-way --dhchap-secret "+secret, "nvme:one-way") + s.cli("host show web2 --json") + s.cli("audit")
	if strings.Contains(shown, "DHHC-1:00:") {
		t.Errorf("a secret is shown again:\n%s", shown)
	}
	if after := s.cli("host set web2 --no-dhchap") + s.cli("volume nvme-connect db"); strings.Contains(after, "nvme:") || strings.Contains(after, "dhchap") {
		t.Errorf("a secret is still asked for:\n%s", after)
	}
}
