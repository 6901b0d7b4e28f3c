package chart

import (
	"cmp"
	"time"

	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/site"
)

// A Timeline is a history of the load over the span that the visitor chose.
type Timeline struct {
	Axis
	Span    string
	Spans   []site.Link
	samples []workload.Sample
}

// linkWith leads to the present page, with names and values, given in turn, changed in its query. An empty value is removed.
func linkWith(v *site.Visit, changes ...string) string {
	query := v.Request.URL.Query()
	for i := 0; i < len(changes); i += 2 {
		if query.Set(changes[i], changes[i+1]); changes[i+1] == "" {
			query.Del(changes[i])
		}
	}
	return "?" + query.Encode()
}

func NewTimeline(v *site.Visit, of workload.Filter) (Timeline, error) {
	t := Timeline{Span: cmp.Or(v.Query("span"), workload.Spans()[0])}
	for _, name := range workload.Spans() {
		t.Spans = append(t.Spans, site.Link{Text: name, Path: linkWith(v, "span", name, "at", ""), Current: name == t.Span})
	}
	history, err := v.Array.History.Of(of, t.Span)
	t.samples, t.From, t.To = history.Samples, history.From, history.To
	for _, s := range t.samples {
		t.Times, t.Lengths = append(t.Times, s.At), append(t.Lengths, time.Duration(s.Seconds)*time.Second)
	}
	// A young history is drawn across the whole chart, not squeezed against its edge.
	if len(t.Times) > 1 && t.Times[0].After(t.From) {
		t.From = t.Times[0]
	}
	return t, err
}

// Series draws one figure of each sample.
func (t Timeline) Series(name string, value func(workload.Sample) float64) Series {
	s := Series{Name: name, Values: make([]float64, len(t.samples))}
	for i, sample := range t.samples {
		s.Values[i] = value(sample)
	}
	return s
}
