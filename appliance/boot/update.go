package boot

import (
	"context"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/appliance/update"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/appliance/version"
	"github.com/basalt-storage/basalt/controller/machine"
)

// trialWaitFile is on the root filesystem, which is in memory.
const trialWaitFile = "/run/trial-wait"

// A lateNode answers for the node, which is started after the updater that asks about it.
type lateNode struct{ atomic.Pointer[node.Node] }

// arrayState is empty until the controller is serving.
func (l *lateNode) arrayState() string {
	if n := l.Load(); n != nil {
		return n.Status().State
	}
	return ""
}

func (l *lateNode) guarded() bool {
	n := l.Load()
	return n == nil || n.Guarded()
}

func (l *lateNode) unattended() bool {
	n := l.Load()
	return n != nil && n.Unattended()
}

// startUpdates takes charge of the slots until stop ends.
func startUpdates(stop context.Context, running *lateNode, power machine.Power, log *slog.Logger) *update.Updater {
	keys, _ := bundle.ParsePublicKeys(os.Getenv(variableOf(layout.Keys))) // init has reported a bad file
	parameters := strings.Fields(kernelFact("cmdline"))
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system) // fails only for a bad address
	config := update.Config{
		Trial:   slices.Contains(parameters, layout.TrialParameter),
		Boot:    kernelFact("sys/kernel/random/boot_id"),
		Booted:  time.Now().Add(-time.Duration(system.Uptime) * time.Second),
		Version: version.Running(),
		Kernel:  kernelFact("sys/kernel/osrelease"),
		Keys:    keys,
		Open:    openSlot,
		Health:  func() slot.Health { return healthOf(running.arrayState()) },
		Guarded: running.guarded,
		Log:     log,

		Unattended: running.unattended,
		WaitFile:   trialWaitFile,
	}
	for _, parameter := range parameters {
		if name, found := strings.CutPrefix(parameter, layout.SlotParameter); found {
			config.Slot = name
		}
	}
	updater := update.New(config)
	go updater.Judge(stop, power)
	return updater
}

func kernelFact(name string) string {
	text, _ := os.ReadFile("/proc/" + name) // every Linux has these
	return strings.TrimSpace(string(text))
}

func openSlot(name string) (update.Partition, error) {
	device, err := hardware.Local().Partition(layout.SlotPartition + name)
	if err != nil {
		return nil, err
	}
	return update.OpenDevice(device)
}

// What cannot be listed counts as absent.
func healthOf(arrayState string) slot.Health {
	drives, _ := hardware.Local().Drives()
	addresses, _ := net.InterfaceAddrs()
	addresses = slices.DeleteFunc(addresses, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return !ok || !network.IP.IsGlobalUnicast()
	})
	return slot.Health{Array: arrayState, Drives: len(drives), Addresses: len(addresses)}
}
