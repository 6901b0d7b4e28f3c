package peers

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
)

// TPM starts a TPM 2.0 for one run of a virtual machine. The same state makes the same chip.
func TPM(tb testing.TB, state string) *vm.TPM {
	return startTPM(tb, func(dir string) (*vm.TPM, error) { return vm.StartTPM(dir, state) })
}

// BareTPM takes a TPM's commands on its socket. Unless the flags say otherwise, it is a TPM 1.2 that a BIOS has started.
func BareTPM(tb testing.TB, state string, flags ...string) *vm.TPM {
	if !slices.Contains(flags, "--flags") {
		flags = slices.Concat(flags, []string{"--flags", "not-need-init,startup-clear"})
	}
	return startTPM(tb, func(dir string) (*vm.TPM, error) { return vm.StartSWTPM(dir, state, "--server", flags...) })
}

func startTPM(tb testing.TB, start func(dir string) (*vm.TPM, error)) *vm.TPM {
	dir := unpacked(tb, "swtpm")
	harness.Require(tb, filepath.Join(dir, vm.SWTPM))
	tpm, err := start(dir)
	must(tb, err)
	tb.Cleanup(tpm.CutPower)
	return tpm
}
