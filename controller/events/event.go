package events

import (
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
)

// Routine is the severity of an event that calls for nothing.
const Routine = "info"

// The kinds of event.
const (
	AlertRaised        = "alert_raised"
	AlertCleared       = "alert_cleared"
	Started            = "started"
	StartedAfterCrash  = "started_after_crash"
	Stopped            = "stopped"
	DriveReturned      = "drive_returned"
	RebuildStarted     = "rebuild_started"
	RebuildFinished    = "rebuild_finished"
	JobStarted         = "job_started"
	JobFinished        = "job_finished"
	JobFailed          = "job_failed"
	HousekeepingFailed = "housekeeping_failed"
	DeliveryFailed     = "delivery_failed"
)

// An Event is something that happened without anyone's asking, or the same thing many times over.
type Event struct {
	At       time.Time `json:"at" doc:"When it last happened."`
	Kind     string    `json:"kind" enum:"alert_raised,alert_cleared,started,started_after_crash,stopped,drive_returned,rebuild_started,rebuild_finished,job_started,job_finished,job_failed,purged,housekeeping_failed,delivery_failed"`
	Severity string    `json:"severity" enum:"critical,warning,info" doc:"The end of an alert has the severity that the alert had."`
	Alert    string    `json:"alert,omitempty" doc:"The kind of the alert that was raised or cleared."`
	Object   string    `json:"object,omitempty" doc:"What it concerns, such as a drive's id, a volume's name or a kind of job."`
	Message  string    `json:"message"`
	Count    int       `json:"count" doc:"How many times it happened. Frequent repeats share one event."`
	FirstAt  time.Time `json:"first_at,omitzero" doc:"When the first of several happened."`
}

func severityOf(kind string) string {
	switch kind {
	case StartedAfterCrash, JobFailed, HousekeepingFailed, DeliveryFailed:
		return alert.Warning
	}
	return Routine
}

// topic is the same for the start of an alert and its end, so that the end is never forgotten first.
func (e Event) topic() string {
	if e.Alert != "" {
		return e.Alert
	}
	return e.Kind
}

// A Filter picks events. Its zero value picks all.
type Filter struct {
	MinSeverity string    `query:"min_severity" enum:"info,warning,critical" doc:"Leave out what is less severe."`
	Since       time.Time `query:"since" doc:"Leave out what last happened before this time."`
}

func (f Filter) picks(e Event) bool {
	rank := func(severity string) int {
		switch severity {
		case alert.Critical:
			return 2
		case alert.Warning:
			return 1
		}
		return 0
	}
	return rank(e.Severity) >= rank(f.MinSeverity) && !e.At.Before(f.Since)
}
