package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

func median[T any](samples []T, of func(T) float64) float64 {
	values := make([]float64, len(samples))
	for i, s := range samples {
		values[i] = of(s)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func formatRate(w workload, perSecond float64) string {
	if w.depth == 1 && w.random {
		return micros(1e3 / perSecond)
	} else if w.random {
		return fmt.Sprintf("%.0f IOPS", perSecond)
	}
	return fmt.Sprintf("%.0f MiB/s", perSecond*float64(w.size)/(1<<20))
}

func millis(ms float64) string { return fmt.Sprintf("%.2f ms", ms) }
func micros(ms float64) string { return fmt.Sprintf("%.0f µs", 1e3*ms) }
func share(r float64) string   { return fmt.Sprintf("%.0f%%", 100*r) }
func change(r float64) string  { return fmt.Sprintf("%+.1f%%", 100*(r-1)) }
func ratio(r float64) string   { return fmt.Sprintf("%.2f", r) }
func mebibytes(n int64) string { return fmt.Sprint(n>>20, " MiB") }

// A table is printed as Markdown that is also aligned, to be read in a terminal or pasted in docs.
type table [][]string

// newTable has a ratio, of the first server's rate to the second's, if there are two.
func newTable(servers []string) table {
	heading := append([]string{"Row", "Depth"}, servers...)
	if len(servers) == 2 {
		heading = append(heading, "Ratio")
	}
	return table{append(heading, "p99, ms", "p99.9, ms", "CPU/op, µs")}
}

func (t *table) add(w workload, servers [][]sample) {
	var rates []string
	for _, samples := range servers {
		rates = append(rates, formatRate(w, median(samples, sample.rate)))
	}
	if len(servers) == 2 {
		rates = append(rates, ratio(median(servers[0], sample.rate)/median(servers[1], sample.rate)))
	}
	each := func(format string, of func(sample) float64) string {
		var figures []string
		for _, samples := range servers {
			figures = append(figures, fmt.Sprintf(format, median(samples, of)))
		}
		return strings.Join(figures, " / ")
	}
	*t = append(*t, slices.Concat([]string{w.name, strconv.Itoa(w.depth)}, rates,
		[]string{each("%.2f", sample.p99Millis), each("%.1f", sample.p999Millis), each("%.0f", sample.cpuMicros)}))
}

func (t *table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	*t = append(*t, texts)
}

func (t table) String() string {
	lines := make([]string, len(t))
	var rule strings.Builder
	for column := range t[0] {
		width := 0
		for _, row := range t {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		format, edge := "| %*s ", ":"
		if column == 0 {
			format, edge = "| %-*s ", "-"
		}
		for i, row := range t {
			lines[i] += fmt.Sprintf(format, width, row[column])
		}
		rule.WriteString("|" + strings.Repeat("-", width+1) + edge)
	}
	return strings.Join(slices.Insert(lines, 1, rule.String()), "|\n") + "|\n"
}
