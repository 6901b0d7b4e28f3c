package compare

import (
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

func TestTableGivesMediansAndRatio(t *testing.T) {
	run := func(operations, p99 int) stats.Sample {
		timings := slices.Repeat([]stats.Timing{{Latency: time.Duration(p99) * time.Millisecond}}, operations)
		return stats.Sample{Timings: timings, Elapsed: time.Second, CPU: time.Second / 2, Bytes: stats.Bytes{Reduction: float64(operations / 1000)}}
	}
	results := newTable([]string{"A", "B"})
	addComparison(&results, load.Workload{Name: "row", Size: 512 << 10, Depth: 8},
		[][]stats.Sample{{run(9000, 1), run(1000, 9), run(10, 2)}, {run(400, 4), run(400, 5)}})
	want := `
| Row | Depth |         A |         B | Ratio |     p99, ms | p99.9, ms | CPU/op, µs | Reduction | Drive bytes per byte |
|-----|------:|----------:|----------:|------:|------------:|----------:|-----------:|----------:|---------------------:|
| row |     8 | 500 MiB/s | 200 MiB/s |  2.50 | 2.00 / 4.50 | 2.0 / 4.5 | 500 / 1250 |  5.00 / - |                - / - |
`
	if got := "\n" + results.String(); got != want {
		t.Errorf("got%swant%s", got, want)
	}
}
