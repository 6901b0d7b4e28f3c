// Package machine describes the server under the array, as administrators see it. The firmware
// fills these interfaces in, and the API and the pages use them. Under `basalt serve` there is no
// Machine: its network, its updates and its power are the operating system's business.
//
// Refusals are [refusal.Error] values.
package machine

import (
	"io"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// ErrNotFirmware answers for the machine where there is none.
var ErrNotFirmware = &refusal.Error{
	Cause: refusal.Conflict, Message: "this is for the firmware image; under basalt serve, use the operating system's own tools",
}

// A Machine is all that the firmware lets administrators do besides storing data.
type Machine struct {
	Network  Network
	Firmware Firmware
	Power    Power
}

// UploadTime is how long a bundle may take to arrive.
const UploadTime = 4 * time.Minute

// Install reads the rest of a bundle that is refused, or its sender might never see why.
func (m *Machine) Install(bundle io.Reader) (FirmwareStatus, error) {
	status, err := m.Firmware.Install(bundle)
	_, _ = io.CopyN(io.Discard, bundle, MaxBundle)
	return status, err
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
