// Package chart draws values over time, as paths for SVG. The template "chart" shows a [Chart].
//
// The server labels the time axis in UTC, so that a chart needs no script. In a browser, charts.js labels
// it again in the visitor's time zone, and shows the values under the pointer.
package chart

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/ui/format"
)

// The drawing's own units. The browser stretches it to fit.
const chartWidth, chartHeight = 600, 100

// An Axis is the time that charts cover, and when their values were taken.
type Axis struct {
	From, To time.Time
	// Times are in order, and lie between From and To.
	Times []time.Time
	// Lengths, if there are any, say how long before its time each value began. Lines break where
	// that leaves a gap.
	Lengths []time.Duration
}

// A Series is one line.
type Series struct {
	Name string
	// Values has one for each of the axis's times. NaN is none.
	Values []float64
	// Style is the line's class in figures.css. The default goes by its place: series0, series1 and so on.
	Style string

	Now        string // the last value, in words
	Line, Area string // SVG paths
}

type Chart struct {
	Title, Top, Middle string
	From, To           time.Time
	Series             []Series
	Marks              []Mark
	Ticks              []Tick
	// Readings has a line for each time, for the pointer: the time in Unix seconds, and then its values in words, between tabs.
	Readings string
	// Link, if it is set, is where a click leads. The time under the pointer is added to its end.
	Link string
}

// A Mark is a threshold.
type Mark struct {
	Name, Y string
}

// A Tick labels the time axis.
type Tick struct {
	Text, X string
}

// Chart draws series to one scale.
func (a Axis) Chart(title string, by Scale, all ...Series) Chart {
	highest := 0.0
	for _, s := range all {
		for _, value := range s.Values {
			if value > highest { // which NaN is not
				highest = value
			}
		}
	}
	top := by.top(highest)
	c := Chart{Title: title, Top: by.spell(top), Middle: by.spell(top / 2), From: a.From, To: a.To, Series: all, Ticks: a.ticks()}
	for i := range all {
		if all[i].Style == "" {
			all[i].Style = "series" + strconv.Itoa(i)
		}
		a.draw(&all[i], top, by)
	}
	var readings strings.Builder
	for i, at := range a.Times {
		readings.WriteString(strconv.FormatInt(at.Unix(), 10))
		for _, s := range all {
			if !math.IsNaN(s.Values[i]) {
				readings.WriteString("\t" + s.Name + " " + by.spell(s.Values[i]))
			}
		}
		readings.WriteByte('\n')
	}
	c.Readings = readings.String()
	return c
}

// place is from 0, at the left, to 1.
func (a Axis) place(t time.Time) float64 {
	return min(1, max(0, t.Sub(a.From).Seconds()/max(1, a.To.Sub(a.From).Seconds())))
}

// joined reports whether a value follows on from the one before it.
func (a Axis) joined(i int) bool {
	return a.Lengths == nil || a.Times[i].Sub(a.Times[i-1]) <= 2*max(a.Lengths[i], a.Lengths[i-1])
}

func (a Axis) draw(s *Series, top float64, by Scale) {
	var line, area strings.Builder
	s.Now = "–"
	for first := 0; first < len(s.Values); first++ {
		if math.IsNaN(s.Values[first]) {
			continue
		}
		last := first
		for last+1 < len(s.Values) && !math.IsNaN(s.Values[last+1]) && a.joined(last+1) {
			last++
		}
		var points []byte
		for i := first; i <= last; i++ {
			points = strconv.AppendFloat(append(points, ' '), chartWidth*a.place(a.Times[i]), 'f', 1, 64)
			points = strconv.AppendFloat(append(points, ','), chartHeight*(1-s.Values[i]/top), 'f', 1, 64)
		}
		fmt.Fprintf(&line, "M%s h0", points) // with round ends, that makes a lone value a dot
		fmt.Fprintf(&area, "M%s V%d H%.1f Z", points, chartHeight, chartWidth*a.place(a.Times[first]))
		if first = last; last == len(s.Values)-1 {
			s.Now = by.spell(s.Values[last])
		}
	}
	s.Line, s.Area = line.String(), area.String()
}

// ticks are plain, since only a browser without scripts shows them.
func (a Axis) ticks() (ticks []Tick) {
	length, layout := a.To.Sub(a.From), "15:04:05 UTC"
	if length > 48*time.Hour {
		layout = time.DateOnly
	}
	for _, place := range []float64{0.2, 0.8} {
		at := a.From.Add(time.Duration(place * float64(length)))
		ticks = append(ticks, Tick{at.UTC().Format(layout), format.Percent(place)})
	}
	return ticks
}
