package boot

import (
	"context"
	"log/slog"

	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/network"
	"github.com/basalt-storage/basalt/controller/machine"
)

// networkDir is on the root filesystem, which is in memory.
const networkDir = "/run/network"

// startNetwork runs the network until stop ends. Kept is on the boot medium, and nil without one.
func startNetwork(stop context.Context, kept machine.Store, log *slog.Logger) (machine.Network, error) {
	ram, err := hardware.Local().Memory()
	if err == nil {
		err = network.Tune(ram)
	}
	if err != nil {
		log.Warn("long links may be slow: cannot tune the kernel", "error", err)
	}
	n, err := network.Start(stop, network.Config{Medium: kept, RunDir: networkDir, Log: log})
	if err != nil {
		return nil, err
	}
	return n, nil
}
