package block

import "time"

// Timed is offered by a Device that measures how long its commands take.
type Timed interface {
	// HeldFor returns the device for one command that its limits make wait so long.
	HeldFor(wait time.Duration) Device
}

// HeldUntil returns the device on which to carry out a command, given the start that Admit has set for it.
func HeldUntil(d Device, start time.Time) Device {
	if start.IsZero() {
		return d
	}
	if timed, ok := d.(Timed); ok {
		return timed.HeldFor(time.Until(start))
	}
	return d
}
