package site

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/ui/format"
)

// Health is the array's condition in a word. Its state alone will not do: that is "healthy" as soon as
// a lost drive's data has been rebuilt, and however full the array is.
type Health struct {
	Text, Tone string
	Worst      *alert.Alert
	Others     int // how many more alerts there are
}

// Health is for the templates.
func (f Frame) Health() Health {
	h := Health{Text: format.Words(f.Status.State), Tone: format.Tone(f.Status.State)}
	if len(f.Alerts) == 0 {
		return h
	}
	h.Worst, h.Others = new(slices.MinFunc(f.Alerts, alert.WorstFirst)), len(f.Alerts)-1
	if h.Tone == "good" {
		h.Text = format.Words(h.Worst.Severity)
	}
	if h.Tone != "bad" {
		h.Tone = format.Tone(h.Worst.Severity)
	}
	return h
}
