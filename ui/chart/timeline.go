package chart

import (
	"cmp"
	"time"

	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/ui/site"
)

// A Timeline is the array's history over the span that the visitor chose.
type Timeline struct {
	Axis
	Spans   []site.Link
	samples []stats.Sample
}

func NewTimeline(v *site.Visit) (t Timeline, err error) {
	chosen := cmp.Or(v.Query("span"), "5m")
	for _, name := range []string{"5m", "1h", "24h", "7d"} {
		t.Spans = append(t.Spans, site.Link{Text: name, Path: "?span=" + name, Current: name == chosen})
	}
	history, err := v.Array.History.Over(chosen)
	t.samples, t.From, t.To = history.Samples, time.Now().Add(-time.Minute), time.Now()
	for _, s := range t.samples {
		t.Times, t.From, t.To = append(t.Times, s.At), t.samples[0].At, s.At
	}
	return t, err
}

// Series draws one figure of each sample.
func (t Timeline) Series(name string, value func(stats.Sample) float64) Series {
	s := Series{Name: name, Values: make([]float64, len(t.samples))}
	for i, sample := range t.samples {
		s.Values[i] = value(sample)
	}
	return s
}
