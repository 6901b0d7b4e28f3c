// Package upkeep has the rows on an array that is full, old, large or short of a drive: what collection
// and rebuilds cost, and what hosts feel of them. They are steady-state, scale-*, background, mark-*,
// rebuild-*, brim-*, ageing-* and deep-*.
package upkeep

import (
	"context"
	"fmt"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/harness"
)

const mib, gib, tib = 1 << 20, 1 << 30, 1 << 40

// overwrites are what ages an array, and keeps its collector at work.
var overwrites = load.Workload{Size: 8 << 10, Depth: 32, Writes: 1, Random: true, Uniform: true}

// atTwoSizes runs an experiment as the rows NAME-1x and NAME-10x, and prints the table that it fills.
func atTwoSizes(name, title string, heading []string, measure func(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error) experiment.Func {
	return func(ctx context.Context, s *experiment.Settings) error {
		results := report.Table{heading}
		for _, times := range []int64{1, 10} {
			row := fmt.Sprintf("%s-%dx", name, times)
			if !s.Rows.MatchString(row) {
				continue
			}
			report.Progress("%s", row)
			if err := measure(ctx, s, times, &results); err != nil {
				return fmt.Errorf("%s: %w", row, err)
			}
		}
		if len(results) > 1 {
			fmt.Printf("\n%s\n\n%s", title, results)
		}
		return nil
	}
}

// fillTo adds a volume that brings the array to a share of its usable size. Ratio is how well the data compresses.
func fillTo(ctx context.Context, srv *server.Server, share float64, w load.Workload, ratio float64) (*load.Volume, error) {
	before, err := srv.Array.Array(ctx)
	if err != nil {
		return nil, err
	}
	v, err := srv.AddVolume(ctx, "filling", int64(ratio*(share*float64(before.UsableBytes)-float64(before.StoredBytes)))/mib*mib)
	if err != nil {
		return nil, err
	}
	return v, server.Settled(srv, v.Fill(ctx, w.Data))
}

func fullness(a harness.Array) string {
	return report.Share(float64(a.StoredBytes) / float64(a.UsableBytes))
}
