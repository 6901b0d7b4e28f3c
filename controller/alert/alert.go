// Package alert is the form in which every room of the controller reports what needs the administrator.
package alert

import "fmt"

// The severities.
const (
	Critical = "critical"
	Warning  = "warning"
)

// An Alert is a condition that needs the administrator. Alerts are worked out from the array's
// state whenever they are asked for, so none can be missed or outlive its cause.
type Alert struct {
	Kind     string `json:"kind" enum:"array_failed,array_read_only,array_full,array_filling,array_locked,cache_damaged,cache_down,cache_unreachable,certificate_expiring,clock_jumped,damage_pending,drive_behind,drive_failed,drive_hot,drive_missing,drive_repaired,drive_stray,drive_suspect,drive_unencrypted,drive_warning,drive_worn,format_held,initiator_duplicate,lun_withheld,purge_delay_lowered,rebuild_no_room,remote_behind,schedule_failed,scrub_damage,scrub_overdue,short_of_parity,snapshot_limit,volume_damaged,writes_lost"`
	Severity string `json:"severity" enum:"critical,warning"`
	Drive    string `json:"drive,omitempty" doc:"The id of the drive concerned."`
	Path     string `json:"path,omitempty" doc:"The path of the drive concerned, if it is not a member."`
	Volume   string `json:"volume,omitempty" doc:"The name of the volume concerned, or its WWN if it is deleted."`
	Cache    string `json:"cache,omitempty" doc:"The name of the cache concerned."`
	Schedule string `json:"schedule,omitempty" doc:"The name of the schedule concerned."`
	Message  string `json:"message"`
}

// Subject is the same for as long as the condition lasts, whatever its severity and its wording.
func (a Alert) Subject() string {
	return a.Kind + " " + a.Drive + a.Path + a.Volume + a.Cache + a.Schedule
}

// Key sorts critical alerts first.
func (a Alert) Key() string { return a.Severity + " " + a.Subject() }

// New returns an alert about the array as a whole.
func New(kind, severity, format string, args ...any) Alert {
	return Alert{Kind: kind, Severity: severity, Message: fmt.Sprintf(format, args...)}
}
