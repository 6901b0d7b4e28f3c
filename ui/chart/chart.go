// Package chart draws the array's history over the span that a visitor chose, as paths for SVG.
package chart

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// The drawing's own units. The browser stretches it to fit.
const chartWidth, chartHeight = 600, 100

var spans = []struct {
	name, words string
	length      time.Duration
}{{"5m", "5 minutes", 5 * time.Minute}, {"1h", "1 hour", time.Hour}, {"24h", "24 hours", 24 * time.Hour}, {"7d", "7 days", 7 * 24 * time.Hour}}

// A Timeline is the history over the span that the visitor chose.
type Timeline struct {
	Spans   []site.Link
	samples []stats.Sample
	words   string
	length  time.Duration
}

func NewTimeline(v *site.Visit) (t Timeline, err error) {
	chosen := cmp.Or(v.Query("span"), spans[0].name)
	for _, s := range spans {
		t.Spans = append(t.Spans, site.Link{Text: s.name, Path: "?span=" + s.name, Current: s.name == chosen})
		if s.name == chosen {
			t.words, t.length = s.words, s.length
		}
	}
	history, err := v.Array.History.Over(chosen)
	t.samples = history.Samples
	// A young history is drawn across the whole chart, not squeezed against its edge.
	if n := len(t.samples); n > 1 {
		if known := t.samples[n-1].At.Sub(t.samples[0].At); known > 0 && known < t.length*9/10 {
			t.words, t.length = known.String(), known
		}
	}
	return t, err
}

type Chart struct {
	Title, Top, Middle, Span string
	Series                   []Series
	Marks                    []Mark
	// Readings has a line for each sample, for the pointer: its place from 0 to 1, a tab, and words.
	Readings string
}

type Series struct {
	Name, Now  string
	Line, Area string // SVG paths
	Value      func(stats.Sample) float64
}

// A Mark is a threshold.
type Mark struct {
	Name, Y string
}

// A Scale chooses the top of an axis for the highest value, and spells values.
type Scale struct {
	top   func(highest float64) float64
	spell func(float64) string
}

var (
	CountScale   = Scale{func(x float64) float64 { return roundUp(max(x, 10)) }, format.Figure}
	SecondsScale = Scale{func(x float64) float64 { return roundUp(max(x, 1e-4)) }, format.Seconds}
	PercentScale = Scale{func(float64) float64 { return 100 }, func(x float64) string { return format.Percent(x / 100) }}
	BytesScale   = Scale{
		func(x float64) float64 { return math.Exp2(math.Ceil(math.Log2(max(x, 1<<20)))) },
		func(x float64) string { return format.Bytes(int64(x)) + "/s" },
	}
)

// roundUp gives a number whose half is round too.
func roundUp(x float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(x)))
	for _, step := range []float64{1, 2, 3, 4, 6, 8} {
		if x <= step*power {
			return step * power
		}
	}
	return 10 * power
}

func (t Timeline) Chart(title string, by Scale, all ...Series) Chart {
	highest := 0.0
	for _, s := range all {
		for _, sample := range t.samples {
			highest = max(highest, s.Value(sample))
		}
	}
	top := by.top(highest)
	c := Chart{Title: title, Top: by.spell(top), Middle: by.spell(top / 2), Span: t.words, Series: all}
	for i := range all {
		t.draw(&all[i], top, by)
	}
	var readings strings.Builder
	for _, sample := range t.samples {
		fmt.Fprintf(&readings, "%.3f\t%s UTC", t.place(sample), sample.At.Format("Mon 15:04:05"))
		for _, s := range all {
			fmt.Fprintf(&readings, " · %s %s", s.Name, by.spell(s.Value(sample)))
		}
		readings.WriteByte('\n')
	}
	c.Readings = readings.String()
	return c
}

func (t Timeline) place(s stats.Sample) float64 {
	return max(0, 1-t.samples[len(t.samples)-1].At.Sub(s.At).Seconds()/t.length.Seconds())
}

func (t Timeline) draw(s *Series, top float64, by Scale) {
	if s.Now = "–"; len(t.samples) == 0 {
		return
	}
	var points strings.Builder
	for _, sample := range t.samples {
		fmt.Fprintf(&points, " %.1f,%.1f", chartWidth*t.place(sample), chartHeight*(1-s.Value(sample)/top))
	}
	s.Now, s.Line = by.spell(s.Value(t.samples[len(t.samples)-1])), "M"+points.String()
	s.Area = fmt.Sprintf("%s V%d H%.1f Z", s.Line, chartHeight, chartWidth*t.place(t.samples[0]))
}
