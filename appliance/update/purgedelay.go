package update

import (
	"fmt"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// An earlier release is as well signed as this one, and would format guarded drives for whoever asks.
// So such a release is not installed under a purge delay, and no delay is set while a reboot could start one.

func (u *Updater) refuseIfUnguarding(m bundle.Manifest) error {
	if m.Has(bundle.PurgeDelay) || u.config.Guarded == nil || !u.config.Guarded() {
		return nil
	}
	return refusal.New(refusal.Conflict, "firmware %s would ignore the purge delay; someone at the machine can lift the delay", m.Version)
}

// CheckPurgeDelay fails if a reboot could bring up a firmware that ignores a purge delay.
func (u *Updater) CheckPurgeDelay() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case u.spare.Has(bundle.PurgeDelay):
	case u.state() == machine.OnTrial:
		return fmt.Errorf("a reboot would go back to firmware %s, which ignores a purge delay: wait until this one is confirmed", u.spare.Version)
	case u.spare.State == slot.Armed:
		return fmt.Errorf("the next boot tries firmware %s, which ignores a purge delay: install a later one in its place first", u.spare.Version)
	}
	return nil
}
