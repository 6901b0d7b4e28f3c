// Package machine describes the server under the array, as administrators see it. The firmware
// fills these interfaces in, and the API and the pages use them. Under `basalt serve` there is no
// Machine: its network, its updates and its power are the operating system's business.
//
// Refusals are [controller.Error] values.
package machine

import (
	"io"

	"github.com/basalt-storage/basalt/controller"
)

// ErrNotFirmware answers for the machine where there is none.
var ErrNotFirmware = &controller.Error{
	Cause: controller.Conflict, Message: "this is for the firmware image; under basalt serve, use the operating system's own tools",
}

// A Machine is all that the firmware lets administrators do besides storing data.
type Machine struct {
	Network  Network
	Firmware Firmware
	Power    Power
	// Log writes the lines that have been kept, oldest first, those of earlier boots too.
	Log func(io.Writer) error
}

// Power stops the array cleanly and then the machine. Both methods return at once.
type Power interface {
	Reboot()
	ShutDown()
}

// A Store keeps one small record through a power cut: a Save is whole or absent.
type Store interface {
	// Load returns nil if nothing was ever saved.
	Load() ([]byte, error)
	Save(record []byte) error
}
