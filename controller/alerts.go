package controller

import (
	"fmt"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The shares of usable space at which a filling array raises a warning, then a critical alert.
const fillWarning, fillCritical = 0.75, 0.85

// Alerts lists the present alerts, critical ones first.
func (c *Controller) Alerts(at paging.Cursor) paging.Page[alert.Alert] {
	var all paging.Index[alert.Alert]
	for _, a := range c.alerts() {
		all.Set(a.Key(), a)
	}
	return paging.Of(&all, at, paging.Itself)
}

func (c *Controller) alerts() (all []alert.Alert) {
	a := c.array.Load()
	if a == nil {
		switch o := c.Drives.Outage(); o.State {
		case drives.Failed:
			return []alert.Alert{alert.New("array_failed", alert.Critical, "the array is down: %s", o.Reason)}
		case drives.Locked:
			return []alert.Alert{alert.New("array_locked", alert.Critical, "the array is locked: %s", o.Reason)}
		}
		return nil
	}
	for _, d := range a.duties {
		if d.alerts != nil {
			all = append(all, d.alerts()...)
		}
	}
	return all
}

func (a *Array) engineAlerts() []alert.Alert {
	status := a.Catalog.Engine.Status()
	return append(stateAlerts(status), spaceAlerts(status, a.Volumes.CountDeleted(), a.Catalog.Engine.Guarded())...)
}

func stateAlerts(s engine.Status) []alert.Alert {
	switch s.State {
	case engine.Failed:
		return []alert.Alert{alert.New("array_failed", alert.Critical, "too many drives have failed: bring them back; if they are gone for good, restart the array and run basalt recover")}
	case engine.ReadOnly:
		return []alert.Alert{alert.New("array_read_only", alert.Critical, "%v; if drives are out, bring one back or add one", s.Cause)}
	}
	return nil
}

func spaceAlerts(s engine.Status, deleted int, guarded bool) []alert.Alert {
	remedy := catalog.RemedyForFull(guarded)
	if deleted > 0 && !guarded {
		remedy += fmt.Sprintf(" (deleted volumes keep their space until purged, and there are %d)", deleted)
	}
	subject, usable := "the array", s.UsableBytes
	if fs := s.Filesystem; fs.Directory != "" && s.StoredBytes+fs.FreeBytes < usable {
		subject, usable = "the array's room in the filesystem that holds "+fs.Directory, s.StoredBytes+fs.FreeBytes
		remedy = "free some space in that filesystem, " + remedy
		if s.Full || fs.FreeBytes == 0 {
			return []alert.Alert{alert.New("array_full", alert.Critical, "the filesystem that holds %s is full, so the array refuses new data: %s", fs.Directory, remedy)}
		}
	}
	share := min(1, float64(s.StoredBytes)/float64(max(usable, 1)))
	switch {
	case s.Full:
		return []alert.Alert{alert.New("array_full", alert.Critical, "the array is full and refuses new data: %s", remedy)}
	case share < fillWarning:
		return nil
	}
	severity := alert.Warning
	if share >= fillCritical {
		severity = alert.Critical
	}
	return []alert.Alert{alert.New("array_filling", severity, "%s is %.0f%% full: %s", subject, 100*share, remedy)}
}
