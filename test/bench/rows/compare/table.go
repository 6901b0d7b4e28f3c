package compare

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

// newTable has a ratio, of the first server's rate to the second's, if there are two.
func newTable(servers []string) report.Table {
	heading := append([]string{"Row", "Depth"}, servers...)
	if len(servers) == 2 {
		heading = append(heading, "Ratio")
	}
	return report.Table{append(heading, "p99, ms", "p99.9, ms", "CPU/op, µs", "Reduction", "Drive bytes per byte")}
}

func addComparison(t *report.Table, w load.Workload, servers [][]stats.Sample) {
	var rates []string
	for _, samples := range servers {
		rates = append(rates, load.FormatRate(w, stats.Median(samples, stats.Sample.Rate)))
	}
	if len(servers) == 2 {
		rates = append(rates, report.Ratio(stats.Median(servers[0], stats.Sample.Rate)/stats.Median(servers[1], stats.Sample.Rate)))
	}
	each := func(format string, of func(stats.Sample) float64) string {
		var figures []string
		for _, samples := range servers {
			figure := "-"
			if known := slices.DeleteFunc(slices.Clone(samples), func(s stats.Sample) bool { return of(s) == 0 }); len(known) > 0 {
				figure = fmt.Sprintf(format, stats.Median(known, of))
			}
			figures = append(figures, figure)
		}
		return strings.Join(figures, " / ")
	}
	*t = append(*t, slices.Concat([]string{w.Name, strconv.Itoa(w.Depth)}, rates,
		[]string{each("%.2f", stats.Sample.P99Millis), each("%.1f", stats.Sample.P999Millis), each("%.0f", stats.Sample.CPUMicros)},
		[]string{each("%.2f", func(s stats.Sample) float64 { return s.Bytes.Reduction }), each("%.2f", func(s stats.Sample) float64 { return s.Bytes.Amplification })}))
}
