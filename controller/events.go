package controller

import (
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// look adds to the history what has changed since the last look, and returns the present alerts. It requires the round of chores.
func (c *Controller) look() []alert.Alert {
	alerts := c.alerts()
	c.Events.NoteAlerts(alerts)
	if a := c.array.Load(); a != nil {
		c.chores.lookout.SeeDrives(a.Catalog.Engine.Status().State, a.membersInBrief())
	}
	c.chores.lookout.SeeJobs(paging.All(c.Jobs.List))
	return alerts
}

func (a *Array) membersInBrief() (members []events.Member) {
	for _, d := range a.Members.List() {
		out := d.State == engine.DriveMissing.String() || d.State == engine.DriveFailed.String()
		members = append(members, events.Member{ID: d.ID, Title: d.Title(), Out: out})
	}
	return members
}

// saveEvents has nobody to complain to: an array that takes no writes has its own alert, and each round tries again.
func (c *Controller) saveEvents() { _ = c.Events.Save() }

func (c *Controller) forwardEvent(e events.Event) {
	if a := c.array.Load(); a != nil {
		a.Destinations.SendEvent(e)
	}
}

func (c *Controller) forwardAudit(e events.AuditEntry) {
	if a := c.array.Load(); a != nil {
		a.Destinations.SendAudit(e)
	}
}
