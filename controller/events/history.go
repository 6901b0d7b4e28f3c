package events

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/shell"
)

const (
	// The history keeps so many warnings and critical events, and apart from those so many routine ones.
	// That is about 1 MiB of the catalog if every message is as long as may be.
	MaxProblems, MaxRoutine = 1024, 512
	// The lengths to which an event's fields are cut.
	maxObject, maxMessage = 200, 500
	// Once the same thing has happened foldAfter times within foldWindow, its repeats are only
	// counted, until it has not happened for that long.
	foldAfter, foldWindow = 3, time.Hour
	// settlingTime is how long an alert from before a start has to appear again. Some wait for a drive's report, or for a chore.
	settlingTime = 30 * time.Second
)

const eventRecords catalog.Records[Event] = "event"

// The History is the events, newest first.
//
// It is its own state: which alerts were raised before a restart, and whether that was a crash, are read
// from the events themselves. So there is no second record that a power cut could leave in disagreement.
// Nothing here waits for a drive but Save.
type History struct {
	ledger[Event]
	time    clock.Source
	forward func(Event)

	problems, routine quota
	raised            map[alertKey]Event // the alerts that have not been cleared
	// inherited are those that were raised before the start, and have not been seen since.
	inherited map[alertKey]bool
	settledAt time.Duration // an uptime
	running   bool          // the last start has no stop after it
}

type alertKey struct{ kind, object string }

// NewHistory returns one that is in memory alone until Attach. Forward is given what Note adds, and must not wait.
func NewHistory(source clock.Source, forward func(Event)) *History {
	return &History{ledger: ledger[Event]{records: eventRecords}, time: source, forward: forward, raised: map[alertKey]Event{}}
}

// LoadHistory reads the events on an array's drives.
func LoadHistory(cat *catalog.Catalog) (*Stored[Event], error) { return load(cat, eventRecords) }

// Attach puts an array's events before those that happened while there was none.
func (h *History) Attach(stored *Stored[Event]) {
	h.saving.Lock()
	defer h.saving.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.problems, h.routine, h.raised, h.inherited = quota{}, quota{}, map[alertKey]Event{}, map[alertKey]bool{}
	early := h.attach(stored, h.file)
	for key := range h.raised {
		h.inherited[key] = true
	}
	h.settledAt = h.time.Uptime() + settlingTime
	for _, e := range early {
		h.append(e)
	}
}

// NoteStart comes after Attach. Release may be empty.
func (h *History) NoteStart(release string) {
	h.mu.Lock()
	crashed := h.running
	h.mu.Unlock()
	kind, message := Started, "the array started"
	if crashed {
		kind, message = StartedAfterCrash, "the array started after a crash, a power cut, or a stop that its drives could not record"
	}
	if release != "" {
		message += " (Basalt " + release + ")"
	}
	h.Note(kind, "", message)
}

// Note adds an event that is not an alert's. Object may be empty.
func (h *History) Note(kind, object, message string) {
	e := Event{At: h.time.Stamp(), Kind: kind, Severity: severityOf(kind), Object: shell.Clip(object, maxObject), Message: shell.Clip(message, maxMessage), Count: 1}
	h.mu.Lock()
	h.append(e)
	h.mu.Unlock()
	h.forward(e)
}

// NoteAlerts is given the present alerts, and adds an event for each that has come, gone or changed its severity.
func (h *History) NoteAlerts(present []alert.Alert) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now, gone := h.time.Stamp(), maps.Clone(h.raised)
	for _, a := range present {
		key := alertKey{a.Kind, shell.Clip(strings.TrimPrefix(a.Subject(), a.Kind+" "), maxObject)}
		delete(gone, key)
		delete(h.inherited, key)
		if h.raised[key].Severity != a.Severity {
			h.append(Event{At: now, Kind: AlertRaised, Severity: a.Severity, Alert: a.Kind, Object: key.object, Message: shell.Clip(a.Message, maxMessage), Count: 1})
		}
	}
	if h.time.Uptime() >= h.settledAt {
		clear(h.inherited)
	}
	for key, e := range gone {
		if !h.inherited[key] {
			e.At, e.Kind, e.Count, e.FirstAt = now, AlertCleared, 1, time.Time{}
			h.append(e)
		}
	}
}

// List lists the events that a filter picks, newest first.
func (h *History) List(filter Filter, at paging.Cursor) paging.Page[Event] {
	h.mu.Lock()
	defer h.mu.Unlock()
	var picked paging.Index[Event]
	for key, e := range h.entries.Scan {
		if filter.picks(e) {
			picked.Set(key, e)
		}
	}
	return paging.Of(&picked, at, paging.Itself)
}

// All is List, to its end.
func (h *History) All(filter Filter) []Event {
	return paging.All(func(at paging.Cursor) paging.Page[Event] { return h.List(filter, at) })
}

func (h *History) quotaOf(e Event) (_ *quota, limit int) {
	if e.Severity == Routine {
		return &h.routine, MaxRoutine
	}
	return &h.problems, MaxProblems
}

// append gives a folded event a new number, so that the last word on each alert is always the newest.
func (h *History) append(e Event) {
	if number, fold := h.repeated(e); fold {
		earlier := h.get(number)
		e.Count, e.FirstAt = e.Count+earlier.Count, earlier.At
		if earlier.Count > 1 {
			e.FirstAt = earlier.FirstAt
		}
		h.forget(number)
	}
	h.file(h.add(e), e)
}

// repeated finds the event that a frequent repeat is counted in.
func (h *History) repeated(e Event) (_ catalog.ID, found bool) {
	q, _ := h.quotaOf(e)
	var recent []catalog.ID // newest first
	for _, number := range slices.Backward(q.like(e)) {
		other := h.get(number)
		if e.At.Sub(other.At).Abs() > foldWindow {
			break
		}
		if other.Kind != e.Kind || other.Severity != e.Severity {
			continue
		}
		if recent = append(recent, number); other.Count > 1 || len(recent) == foldAfter {
			return recent[0], true
		}
	}
	return 0, false
}

func (h *History) file(number catalog.ID, e Event) {
	switch e.Kind {
	case AlertRaised:
		h.raised[alertKey{e.Alert, e.Object}] = e
	case AlertCleared:
		delete(h.raised, alertKey{e.Alert, e.Object})
	case Started, StartedAfterCrash, Stopped:
		h.running = e.Kind != Stopped
	}
	q, limit := h.quotaOf(e)
	if q.add(number, e); q.count > limit {
		h.forget(q.mostExpendable())
	}
}

func (h *History) forget(number catalog.ID) {
	e := h.get(number)
	q, _ := h.quotaOf(e)
	q.remove(number, e)
	h.remove(number)
}
