package controller

import (
	"errors"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/events"
)

// choreInterval is how often the controller looks for returning drives and work that is due.
const choreInterval = 3 * time.Second

// chores are what nobody asks for. Each round starts from the state of the array, not from events, so
// it is the same after a restart as before.
type chores struct {
	mu        sync.Mutex      // is held for a round
	raised    map[string]bool // the alerts that have been logged
	complaint string
	lookout   events.Lookout
}

func (c *Controller) keepDoingChores() {
	c.chores.mu.Lock()
	c.announceAlerts()
	c.chores.mu.Unlock()
	for {
		select {
		case <-c.life.Done():
			return
		case <-time.After(choreInterval):
			_ = c.DoChores() // it has been logged
		}
	}
}

// DoChores does one round. An error is logged once, however many rounds it lasts.
func (c *Controller) DoChores() error {
	c.chores.mu.Lock()
	defer c.chores.mu.Unlock()
	c.look() // or a drive that is taken back at once would never have been seen to go
	err := c.Drives.LookAgain()
	if a := c.array.Load(); a != nil && !a.Catalog.IsHeld() {
		for _, d := range a.duties {
			if d.chores != nil {
				err = errors.Join(err, d.chores(c.life))
			}
		}
		err = errors.Join(err, c.Audit.Save())
	}
	if err == nil || c.life.Err() != nil {
		c.chores.complaint = ""
	} else if err.Error() != c.chores.complaint {
		c.chores.complaint = err.Error()
		c.config.Log.Warn("housekeeping failed", "error", err)
		c.Events.Note(events.HousekeepingFailed, "", "a round of housekeeping failed, and is tried again every few seconds: "+err.Error())
	}
	c.announceAlerts()
	return err
}

func (c *Controller) announceAlerts() {
	raised, alerts := map[string]bool{}, c.look()
	if a := c.array.Load(); a != nil {
		a.Destinations.SendAlerts(alerts)
	}
	for _, present := range alerts {
		if raised[present.Key()] = true; !c.chores.raised[present.Key()] {
			c.config.Log.Warn("alert", "kind", present.Kind, "severity", present.Severity, "message", present.Message)
		}
	}
	c.chores.raised = raised
	c.saveEvents()
}
