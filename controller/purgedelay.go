package controller

// LiftPurgeDelay is for someone at the machine: no route and no page may lead here. It says what it has done.
func (c *Controller) LiftPurgeDelay() (outcome string, err error) {
	c.Drives.Waive()
	c.config.Log.Warn("the purge delay is being lifted at the machine")
	if a := c.array.Load(); a != nil {
		return "The purge delay is off until you set it again. What it kept stays for at least a day, unless you purge it.", a.Volumes.LiftPurgeDelay()
	}
	return "The array is down. For an hour, or until a restart, it can be recovered or formatted. If it starts, its purge delay holds again.", nil
}
