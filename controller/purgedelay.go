package controller

import (
	"fmt"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// Format makes an array that has a purge delay from the start, unless that is zero.
func (c *Controller) Format(spec drives.FormatSpec, purgeDelayHours int) error {
	if err := volumes.CheckPurgeDelay(purgeDelayHours); err != nil {
		return err
	}
	if err := c.Drives.Format(spec); err != nil || purgeDelayHours == 0 {
		return err
	}
	if err := c.array.Load().Settings.Change(settings.Settings{PurgeDelayHours: &purgeDelayHours}); err != nil {
		return fmt.Errorf("the array is made, but has no purge delay: %v", err) //nolint:errorlint // a refusal would be shown without these words
	}
	return nil
}

// LiftPurgeDelay is for someone at the machine: no route and no page may lead here. It says what it has done.
func (c *Controller) LiftPurgeDelay() (outcome string, err error) {
	c.Drives.Waive()
	c.config.Log.Warn("the purge delay is being lifted at the machine")
	if a := c.array.Load(); a != nil {
		return "The purge delay is off until you set it again. What it kept stays for at least a day, unless you purge it.", a.Volumes.LiftPurgeDelay()
	}
	return "The array is down. For an hour, or until a restart, it can be recovered or formatted. If it starts, its purge delay holds again.", nil
}
