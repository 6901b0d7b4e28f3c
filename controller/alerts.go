package controller

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// The severities.
const (
	Critical = "critical"
	Warning  = "warning"
)

// An Alert is a condition that needs the administrator. Alerts are worked out from the array's
// state whenever they are asked for, so none can be missed or outlive its cause.
type Alert struct {
	Kind     string `json:"kind" enum:"array_failed,array_read_only,array_full,array_filling,cache_damaged,cache_down,clock_jumped,damage_pending,drive_behind,drive_failed,drive_hot,drive_missing,drive_repaired,drive_stray,drive_suspect,drive_warning,drive_worn,format_held,lun_withheld,rebuild_no_room,schedule_failed,scrub_damage,scrub_overdue,short_of_parity,volume_damaged,writes_lost"`
	Severity string `json:"severity" enum:"critical,warning"`
	Drive    string `json:"drive,omitempty" doc:"The id of the drive concerned."`
	Path     string `json:"path,omitempty" doc:"The path of the drive concerned, if it is not a member."`
	Volume   string `json:"volume,omitempty" doc:"The name of the volume concerned, or its WWN if it is deleted."`
	Cache    string `json:"cache,omitempty" doc:"The name of the cache concerned."`
	Schedule string `json:"schedule,omitempty" doc:"The name of the schedule concerned."`
	Message  string `json:"message"`
}

func (a Alert) subject() string {
	return a.Kind + " " + a.Drive + a.Path + a.Volume + a.Cache + a.Schedule
}

func (a Alert) key() string { return a.Severity + " " + a.subject() }

func alert(kind, severity, format string, args ...any) Alert {
	return Alert{Kind: kind, Severity: severity, Message: fmt.Sprintf(format, args...)}
}

// Alerts lists the present alerts, critical ones first.
func (c *Controller) Alerts(at Cursor) Page[Alert] {
	var all index[Alert]
	for _, a := range c.alerts() {
		all.Set(a.key(), a)
	}
	return pageOf(&all, at, itself)
}

func (c *Controller) alerts() []Alert {
	a := c.array.Load()
	if a == nil {
		if o := c.outage.Load(); o.state == Failed {
			return []Alert{alert("array_failed", Critical, "the array is down: %s", o.reason)}
		}
		return nil
	}
	status, members := a.engine.Status(), a.Members()
	a.mu.RLock()
	defer a.mu.RUnlock()
	return slices.Concat(stateAlerts(status), spaceAlerts(status, a.bin.len()), driveAlerts(status, members),
		c.rack.strays(), rebuildAlerts(status, members), scrubAlerts(a.scrub), c.scrubber.alerts(a), a.damageAlerts(), a.cacheAlerts(), a.scheduleAlerts(),
		clockAlerts(a.clock.Record()), a.withheldAlerts(), a.holdAlerts(), a.lostWriteAlerts())
}

func stateAlerts(s engine.Status) []Alert {
	switch s.State {
	case engine.Failed:
		return []Alert{alert("array_failed", Critical, "too many drives have failed: bring them back; if they are gone for good, restart the array and run basalt recover")}
	case engine.ReadOnly:
		return []Alert{alert("array_read_only", Critical, "%v; if drives are out, bring one back or add one", s.Cause)}
	}
	return nil
}

func spaceAlerts(s engine.Status, deleted int) []Alert {
	remedy := "purge a volume, delete snapshots or add a drive"
	if deleted > 0 {
		remedy += fmt.Sprintf(" (deleted volumes keep their space until purged, and there are %d)", deleted)
	}
	subject, usable := "the array", s.UsableBytes
	if fs := s.Filesystem; fs.Directory != "" && s.StoredBytes+fs.FreeBytes < usable {
		subject, usable = "the array's room in the filesystem that holds "+fs.Directory, s.StoredBytes+fs.FreeBytes
		remedy = "free some space in that filesystem, " + remedy
		if s.Full || fs.FreeBytes == 0 {
			return []Alert{alert("array_full", Critical, "the filesystem that holds %s is full, so the array refuses new data: %s", fs.Directory, remedy)}
		}
	}
	share := min(1, float64(s.StoredBytes)/float64(max(usable, 1)))
	switch {
	case s.Full:
		return []Alert{alert("array_full", Critical, "the array is full and refuses new data: %s", remedy)}
	case share < fillWarning:
		return nil
	}
	severity := Warning
	if share >= fillCritical {
		severity = Critical
	}
	return []Alert{alert("array_filling", severity, "%s is %.0f%% full: %s", subject, 100*share, remedy)}
}

func rebuildAlerts(s engine.Status, members []Drive) []Alert {
	isOut := func(d Drive) bool {
		return d.State == engine.DriveFailed.String() || d.State == engine.DriveMissing.String()
	}
	switch {
	case s.ShortOfParity:
		return []Alert{alert("short_of_parity", Critical, "a drive is out and the others cannot hold the data, "+
			"so nothing is rebuilt and new data has as little parity as the rest: add a drive")}
	case s.TooFullToRebuild && !slices.ContainsFunc(members, isOut):
		return []Alert{alert("rebuild_no_room", Warning, "the array is too full to rebuild its largest drive, should that fail: add a drive or free space")}
	}
	return nil
}

func driveAlerts(s engine.Status, members []Drive) (alerts []Alert) {
	for _, d := range members {
		for _, a := range slices.Concat(lossAlerts(s, d), flawAlerts(d), healthAlerts(d)) {
			a.Drive = d.ID
			alerts = append(alerts, a)
		}
	}
	return alerts
}

// A lost drive is only a warning once its data has been rebuilt on the others.
func lossAlerts(s engine.Status, d Drive) []Alert {
	severity := Critical
	if s.State == engine.Healthy {
		severity = Warning
	}
	switch d.State {
	case engine.DriveFailed.String():
		return []Alert{alert("drive_failed", severity, "%s has failed (%s): replace or remove it", d.title(), d.Reason)}
	case engine.DriveMissing.String():
		return []Alert{alert("drive_missing", severity, "%s is missing: put it back, or replace or remove it", d.title())}
	}
	return nil
}

func healthAlerts(d Drive) (alerts []Alert) {
	if d.Warning != "" {
		alerts = append(alerts, alert("drive_warning", Critical, "%s warns that %s", d.title(), d.Warning))
	}
	if d.WearPercent != nil && *d.WearPercent >= wearWarning {
		severity := Warning
		if *d.WearPercent >= wearCritical {
			severity = Critical
		}
		alerts = append(alerts, alert("drive_worn", severity, "%s has used %d%% of its endurance: replace it", d.title(), *d.WearPercent))
	}
	if limit := *cmp.Or(d.TemperatureLimit, new(usualTemperatureLimit)); d.Temperature != nil && *d.Temperature >= limit {
		alerts = append(alerts, alert("drive_hot", Warning, "%s is at %d C, and its limit is %d C: check the cooling", d.title(), *d.Temperature, limit))
	}
	return alerts
}

func scrubAlerts(r scrubRecord) []Alert {
	switch last := r.Last; {
	case last == nil:
	case last.Problem != "" && !r.Healed:
		return []Alert{alert("scrub_damage", Critical, "the last scrub left damage, with %d blocks lost: %s", last.Lost, last.Problem)}
	case last.Repaired > 0:
		return []Alert{alert("scrub_damage", Warning, "the last scrub repaired %d damaged blocks: see which drive has repairs", last.Repaired)}
	}
	return nil
}
