package report

import (
	"fmt"
	"html"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Plot is groups of bars: one group for each label, one bar in it for each series.
type Plot struct {
	Title, Axis string
	Labels      []string
	Series      []Series
}

type Series struct {
	Name   string
	Values []float64
}

var palette = []string{"#2a6f97", "#e07a2f", "#6a994e", "#8d6cab", "#b5524b"}

// Save writes the plot into a folder, and does nothing if none is given.
func (p Plot) Save(dir, name string) error {
	if dir == "" {
		return nil
	}
	const width, height, left, top, right, bottom = 720, 320, 60, 64, 700, 272
	var svg strings.Builder
	text := func(x, y float64, attributes, words string) {
		fmt.Fprintf(&svg, "<text x=\"%.0f\" y=\"%.0f\" %s>%s</text>\n", x, y, attributes, html.EscapeString(words))
	}
	box := func(x, y, w, h float64, colour string) {
		fmt.Fprintf(&svg, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x, y, w, h, colour)
	}
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12">`+"\n", width, height)
	box(0, 0, width, height, "#fff")
	text(left, 22, `font-size="14" font-weight="bold"`, p.Title)
	text((left+right)/2, height-10, `text-anchor="middle"`, p.Axis)

	step, steps := p.scale()
	yOf := func(value float64) float64 { return bottom - value/(step*steps)*(bottom-top) }
	for i := range int(steps) + 1 {
		box(left, yOf(float64(i)*step), right-left, 0.6, "#ccc")
		text(left-6, yOf(float64(i)*step)+4, `text-anchor="end"`, fmt.Sprintf("%.6g", float64(i)*step))
	}
	group := float64(right-left) / float64(len(p.Labels))
	bar := group * 0.7 / float64(len(p.Series))
	for i, label := range p.Labels {
		text(left+(float64(i)+0.5)*group, bottom+17, `text-anchor="middle"`, label)
	}
	legend := min(160, float64(right-left)/float64(len(p.Series)))
	for n, one := range p.Series {
		box(left+float64(n)*legend, 35, 10, 10, palette[n])
		text(left+float64(n)*legend+15, 44, "", one.Name)
		for i, value := range one.Values {
			box(left+(float64(i)+0.15)*group+float64(n)*bar, yOf(value), bar-1, bottom-yOf(value), palette[n])
		}
	}
	return os.WriteFile(filepath.Join(dir, name+".svg"), []byte(svg.String()+"</svg>\n"), 0o600)
}

// scale returns a round step, and how many of them reach the highest bar.
func (p Plot) scale() (step, steps float64) {
	highest := math.SmallestNonzeroFloat32
	for _, one := range p.Series {
		highest = max(highest, slices.Max(one.Values))
	}
	unit := math.Pow(10, math.Floor(math.Log10(highest))-1)
	for _, multiple := range []float64{2, 5, 10, 20} {
		if step = multiple * unit; highest/step <= 6 {
			break
		}
	}
	return step, math.Ceil(highest / step)
}
