package boot

import (
	"context"
	"log/slog"

	"github.com/basalt-storage/basalt/appliance/network"
	"github.com/basalt-storage/basalt/controller/machine"
)

// startNetwork runs the network until stop ends. Kept is on the boot medium, and nil without one.
func startNetwork(stop context.Context, _ machine.Store, log *slog.Logger) (machine.Network, error) {
	return nil, network.Start(stop, log)
}
