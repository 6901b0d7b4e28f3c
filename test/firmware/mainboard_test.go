package firmware

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/peers"
)

// attempts bounds how often something is done again because the BIOS gave the TPM up.
const attempts = 5

// A mainboard has a TPM, which loses its power with the rest.
type mainboard struct {
	t             *testing.T
	state, device string
}

func newMainboard(t *testing.T, device string) mainboard { return mainboard{t, t.TempDir(), device} }

// powerOn returns a machine whose TPM the BIOS has left usable.
func (b mainboard) powerOn(server vm.Machine, token string) *machine {
	for range attempts {
		server.TPM = peers.TPM(b.t, b.state)
		server.TPM.Device = b.device
		m := powerOn(b.t, server, token)
		if b.boots(m) {
			return m
		}
	}
	b.t.Fatal("the BIOS keeps giving the TPM up")
	return nil
}

// hierarchyControl is the header of that command in swtpm's log. Basalt never sends it.
var hierarchyControl = regexp.MustCompile(`(?m)^ *80 02 00 00 00 .. 00 00 01 21`)

// boots waits for init, and cuts the power again if the BIOS has disabled the TPM. SeaBIOS does that until the
// next boot when a command is late, as one may be on a busy host.
func (b mainboard) boots(m *machine) bool {
	m.awaitConsole("the machine has booted")
	if !hierarchyControl.Match(readFile(b.t, filepath.Join(b.state, "log"))) {
		return true
	}
	b.t.Log("the BIOS has given the TPM up")
	m.cutPower()
	return false
}
