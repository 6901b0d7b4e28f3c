package vm

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

// An Accelerator is what runs a machine's processor.
type Accelerator string

const (
	Auto      Accelerator = "auto"      // KVM if it proves to work, and otherwise emulation
	KVM       Accelerator = "kvm"       // KVM, or an error
	Emulation Accelerator = "emulation" // KVM is not even tried

	// AcceleratorVariable is the environment variable that chooses for a machine that names none.
	AcceleratorVariable = "BASALT_ACCEL"

	// probeLimit is many times what the probe needs. A host too busy to meet it only gets emulation.
	probeLimit = 2 * time.Second
	// insistentProbeLimit is longer, because for one who asked for KVM a wrong verdict is an error.
	insistentProbeLimit = 20 * time.Second
)

var (
	kvmArgs = []string{"-accel", "kvm", "-cpu", "host", "-smp", "2"}
	// One processor: with two emulated in parallel, QEMU 7.2 now and then runs stale code
	// while the kernel patches itself, and the kernel dies of "Oops: int3".
	emulationArgs = []string{"-accel", "tcg", "-cpu", "qemu64,+rdrand", "-smp", "1"}

	thisHost = newChooser(os.Stderr)
)

// A chooser probes KVM, and says that it falls back, once for all the machines of a process.
type chooser struct {
	automatic func() []string
	insist    func() error
}

func newChooser(messages io.Writer) chooser {
	return chooser{
		automatic: sync.OnceValue(func() []string {
			if err := probe(kvmArgs, probeLimit); err != nil {
				fmt.Fprintf(messages, "KVM cannot run a guest here (%v). Using emulation, which is slower.\n", err)
				return emulationArgs
			}
			return kvmArgs
		}),
		insist: sync.OnceValue(func() error { return probe(kvmArgs, insistentProbeLimit) }),
	}
}

// args returns QEMU's arguments for the processor.
func (c chooser) args(wanted Accelerator) ([]string, error) {
	switch wanted = cmp.Or(wanted, Accelerator(os.Getenv(AcceleratorVariable)), Auto); wanted {
	case Auto:
		return c.automatic(), nil
	case Emulation:
		return emulationArgs, nil
	case KVM:
		if err := c.insist(); err != nil {
			return nil, fmt.Errorf("KVM was asked for, and cannot run a guest here: %w", err)
		}
		return kvmArgs, nil
	}
	return nil, fmt.Errorf("%s must be %s, %s or %s, not %q", AcceleratorVariable, Auto, KVM, Emulation, wanted)
}
