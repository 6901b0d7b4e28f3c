package machine

import "io"

// MaxBundle is the size of the largest update bundle.
const MaxBundle = 64 << 20

// The states of the firmware.
const (
	Confirmed  = "confirmed"
	Staged     = "staged"
	OnTrial    = "trial"
	RolledBack = "rolled_back"
)

// Firmware is the two slots of the boot medium.
type Firmware interface {
	Status() FirmwareStatus
	// Install checks a bundle and writes it to the slot that is not running. The next boot tries it, once.
	Install(bundle io.Reader) (FirmwareStatus, error)
}

// FirmwareStatus says what runs, and what became of the last update.
type FirmwareStatus struct {
	Version string `json:"version" doc:"Of the firmware that is running."`
	Kernel  string `json:"kernel"`
	Slot    string `json:"slot,omitempty" doc:"a or b. There is none after a boot from the network."`
	State   string `json:"state" enum:"confirmed,staged,trial,rolled_back" doc:"staged: the next boot tries an update. trial: this is that boot, and it is not yet confirmed. rolled_back: the last update did not come up."`
	// OtherVersion is what the other slot holds.
	OtherVersion string   `json:"other_version,omitempty" doc:"Of the other slot: the update that is staged or was given up, or the firmware before this one."`
	Keys         []string `json:"keys" doc:"The fingerprints of the keys whose bundles are accepted."`
	Obstacle     string   `json:"obstacle,omitempty" doc:"Why no update can be installed now."`
}
