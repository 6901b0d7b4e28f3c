package controller

import (
	"encoding/hex"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
	lineage "github.com/basalt-storage/basalt/datapath/history"
)

// A stray has the array's id, and yet may hold something that the array does not.
// So the array leaves it alone, as it would another array's drive.
type stray struct{ standing, reason string }

// maxStrayAlerts has room for a whole copy of the largest array.
const maxStrayAlerts = engine.MaxDrives

// judge notes whether a drive that the array is not using is a stray.
func (a *Array) judge(c *candidate) {
	if c.stray = (stray{}); !c.is(engine.Member) || !c.isMemberOf(a.ID()) || a.engine.SupersededBy(&c.Label) {
		return
	}
	if a.engine.Standing(&c.Label) == lineage.Stranger {
		c.stray = stray{"stranger", "it belongs to a copy of this array that has run apart from it"}
		return
	}
	for _, m := range a.engine.Drives() {
		if m.ID == hex.EncodeToString(c.Drive[:]) && isServing(m) {
			c.stray = stray{"duplicate", "it is a second copy of the member " + m.Name}
		}
	}
}

// noteStrays judges the drives that the array is not using, and keeps the alerts, which are logged.
// The caller holds mu.
func (c *Controller) noteStrays(a *Array, others candidates) {
	var alerts []Alert
	for i := range others {
		d := &others[i]
		if a.judge(d); d.stray.standing != "" && len(alerts) < maxStrayAlerts {
			about := alert("drive_stray", Warning, "%s is left untouched, because %s: take it away, or add it with overwrite to erase it", d.path, d.stray.reason)
			about.Path = d.path
			alerts = append(alerts, about)
		}
	}
	c.rack.strayAlerts.Store(&alerts)
}

// strays does not need the Controller's lock.
func (r *rack) strays() []Alert {
	if alerts := r.strayAlerts.Load(); alerts != nil {
		return *alerts
	}
	return nil
}

// besides leaves out the drives that an array is using.
func (all candidates) besides(a *Array) candidates {
	members := a.engine.Drives()
	return all.where(func(c candidate) bool {
		return !slices.ContainsFunc(members, func(m engine.DriveStatus) bool { return m.Name == c.path && m.State != engine.DriveMissing })
	})
}

// flawAlerts are for what is known against a member that is serving.
func flawAlerts(d Drive) (alerts []Alert) {
	if d.State == engine.DriveMissing.String() || d.State == engine.DriveFailed.String() {
		return nil
	}
	if d.Behind {
		alerts = append(alerts, alert("drive_behind", Warning,
			"%s is an earlier image of its drive, and counts as absent until the array has brought it up to date: leave the other drives in", d.title()))
	}
	if d.Suspect {
		alerts = append(alerts, alert("drive_suspect", Warning, "%s has needed many repairs, so all that it holds is being checked: have a spare ready", d.title()))
	}
	if d.UnresolvedRepairs > 0 {
		alerts = append(alerts, alert("drive_repaired", Warning,
			"%s has held wrong bytes, and parity made up for them (repairs: %d): run a scrub, and replace the drive if each one finds more", d.title(), d.UnresolvedRepairs))
	}
	return alerts
}
