package monitor

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// An eventRow is an event with the word and the colour that it is listed under.
type eventRow struct {
	events.Event
	Label, Tone string
}

func eventRows(v *site.Visit, minSeverity string) (rows []eventRow) {
	for _, e := range v.Controller.Events.All(events.Filter{MinSeverity: minSeverity}) {
		row := eventRow{e, format.Words(e.Severity), format.Tone(e.Severity)}
		if e.Kind == events.AlertCleared {
			row.Label, row.Tone = "Cleared", "good"
		}
		rows = append(rows, row)
	}
	return rows
}

func showEvents(v *site.Visit, minSeverity string) error {
	return v.Show("events", "Events", site.ListOf(v, eventRows(v, minSeverity), func(e eventRow) string {
		return strings.Join([]string{format.When(e.At), e.Label, e.Kind, e.Alert, e.Object, e.Message}, " ")
	}))
}

func EventsPage(v *site.Visit) error { return showEvents(v, events.Routine) }

// ProblemsPage is EventsPage without the routine.
func ProblemsPage(v *site.Visit) error { return showEvents(v, alert.Warning) }
