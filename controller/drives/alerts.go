package drives

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The percentages of rated endurance at which a drive raises a warning, then a critical alert.
	wearWarning, wearCritical = 90, 100
	// usualTemperatureLimit is for a drive that gives none. Most SSDs are rated to it.
	usualTemperatureLimit = 70
)

// Alerts never waits for a drive.
func (rack *Rack) Alerts() []alert.Alert {
	ms := rack.members.Load()
	if ms == nil {
		return nil
	}
	status, members := ms.catalog.Engine.Status(), ms.List()
	return slices.Concat(memberAlerts(status, members), rack.strays(), rebuildAlerts(status, members))
}

func memberAlerts(s engine.Status, members []Drive) (alerts []alert.Alert) {
	for _, d := range members {
		for _, a := range slices.Concat(absenceAlerts(s, d), flawAlerts(d), healthAlerts(d)) {
			a.Drive = d.ID
			alerts = append(alerts, a)
		}
	}
	return alerts
}

// A lost drive is only a warning once its data has been rebuilt on the others.
func absenceAlerts(s engine.Status, d Drive) []alert.Alert {
	severity := alert.Critical
	if s.State == engine.Healthy {
		severity = alert.Warning
	}
	switch d.State {
	case engine.DriveFailed.String():
		return []alert.Alert{alert.New("drive_failed", severity, "drive %s has failed (%s): replace or remove it", d.Title(), d.Reason)}
	case engine.DriveMissing.String():
		return []alert.Alert{alert.New("drive_missing", severity, "drive %s is missing: put it back, or replace or remove it", d.Title())}
	}
	return nil
}

// flawAlerts are for what is known against a member that is serving.
func flawAlerts(d Drive) (alerts []alert.Alert) {
	if d.State == engine.DriveMissing.String() || d.State == engine.DriveFailed.String() {
		return nil
	}
	if d.Behind {
		alerts = append(alerts, alert.New("drive_behind", alert.Warning,
			"drive %s is an earlier image of its drive, and counts as absent until the array has brought it up to date: leave the other drives in", d.Title()))
	}
	if d.Suspect {
		alerts = append(alerts, alert.New("drive_suspect", alert.Warning, "drive %s has needed many repairs, so all that it holds is being checked: have a spare ready", d.Title()))
	}
	if d.UnresolvedRepairs > 0 {
		alerts = append(alerts, alert.New("drive_repaired", alert.Warning,
			"drive %s has held wrong bytes, and parity made up for them (repairs: %d): run a scrub, and replace the drive if each one finds more", d.Title(), d.UnresolvedRepairs))
	}
	return alerts
}

func healthAlerts(d Drive) (alerts []alert.Alert) {
	if d.Warning != "" {
		alerts = append(alerts, alert.New("drive_warning", alert.Critical, "drive %s warns that %s", d.Title(), d.Warning))
	}
	if d.WearPercent != nil && *d.WearPercent >= wearWarning {
		severity := alert.Warning
		if *d.WearPercent >= wearCritical {
			severity = alert.Critical
		}
		alerts = append(alerts, alert.New("drive_worn", severity, "drive %s has used %d%% of its endurance: replace it", d.Title(), *d.WearPercent))
	}
	if limit := *cmp.Or(d.TemperatureLimit, new(usualTemperatureLimit)); d.Temperature != nil && *d.Temperature >= limit {
		alerts = append(alerts, alert.New("drive_hot", alert.Warning, "drive %s is at %d C, and its limit is %d C: check the cooling", d.Title(), *d.Temperature, limit))
	}
	return alerts
}

func rebuildAlerts(s engine.Status, members []Drive) []alert.Alert {
	isOut := func(d Drive) bool {
		return d.State == engine.DriveFailed.String() || d.State == engine.DriveMissing.String()
	}
	switch {
	case s.ShortOfParity:
		return []alert.Alert{alert.New("short_of_parity", alert.Critical, "a drive is out and the others cannot hold the data, "+
			"so nothing is rebuilt and new data has as little parity as the rest: add a drive")}
	case s.TooFullToRebuild && !slices.ContainsFunc(members, isOut):
		return []alert.Alert{alert.New("rebuild_no_room", alert.Warning, "the array is too full to rebuild its largest drive, should that fail: add a drive or free space")}
	}
	return nil
}
