package peers

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

// TPM starts a TPM 2.0 for one run of a virtual machine. The same state makes the same chip.
// The file log, in the state, has each command of this run in hexadecimal.
func TPM(tb testing.TB, state string) *vm.TPM {
	return startTPM(tb, state, "--ctrl", "--tpm2", "--log", "file=log,level=2,truncate")
}

// BareTPM takes a TPM's commands on its socket. Unless the flags say otherwise, it is a TPM 1.2 that a BIOS has started.
func BareTPM(tb testing.TB, state string, flags ...string) *vm.TPM {
	if !slices.Contains(flags, "--flags") {
		flags = slices.Concat(flags, []string{"--flags", "not-need-init,startup-clear"})
	}
	return startTPM(tb, state, "--server", flags...)
}

func startTPM(tb testing.TB, state, channel string, flags ...string) *vm.TPM {
	dir := unpacked(tb, "swtpm")
	harness.Require(tb, filepath.Join(dir, vm.SWTPM))
	tpm, err := vm.StartSWTPM(dir, state, channel, flags...)
	must(tb, err)
	tb.Cleanup(tpm.CutPower)
	return tpm
}
