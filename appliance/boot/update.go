package boot

import (
	"context"
	"log/slog"

	"github.com/basalt-storage/basalt/controller/machine"
)

// startUpdates takes charge of the slots until stop ends. The array's state is empty until the
// controller is serving.
func startUpdates(context.Context, func() (arrayState string), machine.Power, *slog.Logger) machine.Firmware {
	return nil
}
