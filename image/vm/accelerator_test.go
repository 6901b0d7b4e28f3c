package vm

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const (
	works         = "echo 'warning: host lacks a feature' >&2; echo " + proof + "; exec sleep 60"
	internalError = "echo 'KVM internal error. Suberror: 1' >&2; exec sleep 60"
)

// standIn puts a script in QEMU's place, and returns a function that counts its runs.
func standIn(t *testing.T, script string) (runs func() int) {
	dir := t.TempDir()
	log := filepath.Join(dir, "runs")
	if err := os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\necho >>'"+log+"'\n"+script+"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	t.Setenv(AcceleratorVariable, "")
	return func() int {
		lines, _ := os.ReadFile(log)
		return len(lines)
	}
}

func TestKVMThatCannotRunAGuestGivesWayToEmulation(t *testing.T) {
	for reason, script := range map[string]string{
		"KVM internal error. Suberror: 1": internalError,
		"KVM: entry failed":               "echo 'KVM: entry failed, hardware error 0x7' >&2; exec sleep 60",
		"did not finish in 2s":            "exec sleep 60",
		"Permission denied":               "echo 'failed to initialize kvm: Permission denied' >&2; exit 1",
		"ended before the guest did":      "exit 0",
	} {
		t.Run(reason, func(t *testing.T) {
			runs := standIn(t, script)
			var said strings.Builder
			host := newChooser(&said)
			for range 2 {
				if args, err := host.args(""); err != nil || !slices.Equal(args, emulationArgs) {
					t.Errorf("got %v, %v", args, err)
				}
			}
			if strings.Count(said.String(), reason) != 1 || !strings.Contains(said.String(), "Using emulation") || runs() != 1 {
				t.Errorf("after %d probes it said %q", runs(), said.String())
			}
		})
	}
}

func TestTheUsersChoiceIsKept(t *testing.T) {
	for _, c := range []struct {
		name, script, variable string
		wanted                 Accelerator
		args                   []string
		refusal                string
		probes                 int
	}{
		{name: "KVM that works", script: works, args: kvmArgs, probes: 1},
		{name: "KVM asked for", script: works, wanted: KVM, args: kvmArgs, probes: 1},
		{name: "KVM asked for in vain", script: internalError, variable: "kvm", refusal: "KVM internal error", probes: 1},
		{name: "emulation by the variable", script: works, variable: "emulation", args: emulationArgs},
		{name: "the machine before the variable", script: works, variable: "kvm", wanted: Emulation, args: emulationArgs},
		{name: "a misspelling", script: works, variable: "tcg", refusal: `BASALT_ACCEL must be auto, kvm or emulation, not "tcg"`},
	} {
		t.Run(c.name, func(t *testing.T) {
			runs := standIn(t, c.script)
			t.Setenv(AcceleratorVariable, c.variable)
			var said strings.Builder
			args, err := newChooser(&said).args(c.wanted)
			if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("got %v, want %q", err, c.refusal)
			}
			if !slices.Equal(args, c.args) || runs() != c.probes || said.Len() > 0 {
				t.Errorf("got %v after %d probes, and it said %q", args, runs(), said.String())
			}
		})
	}
}

func TestBothKindsOfMachineHeedTheVariable(t *testing.T) {
	standIn(t, "exit 0")
	t.Setenv(AcceleratorVariable, "neither")
	_, firmwareErr := Machine{}.Command(t.Context())
	for _, err := range []error{firmwareErr, QEMU(t.Context(), 16).Run()} {
		if err == nil || !strings.Contains(err.Error(), AcceleratorVariable) {
			t.Errorf("got %v", err)
		}
	}
}

// A mistake in the guest's code would otherwise pass for a broken KVM on every host.
func TestTheProbesGuestFinishesOnASoundProcessor(t *testing.T) {
	harness.Require(t, program)
	if err := probe(emulationArgs, time.Minute); err != nil {
		t.Error(err)
	}
}
