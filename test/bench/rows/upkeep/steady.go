package upkeep

import (
	"context"
	"fmt"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

// SteadyState overwrites a small array that is 80% full with five times what it holds.
func SteadyState(ctx context.Context, s *experiment.Settings) error {
	const fullness, passes = 0.80, 5
	if !s.Rows.MatchString("steady-state") {
		return nil
	}
	srv, err := server.Start(ctx, s, server.Basalt("--drive-size", "512MiB"), experiment.MinVolume)
	if err != nil {
		return err
	}
	defer srv.Stop()
	empty, err := srv.Array.Array(ctx)
	if err != nil {
		return err
	}
	v, err := srv.AddVolume(ctx, "steady", int64(fullness*float64(empty.UsableBytes))>>20<<20)
	if err == nil {
		err = v.Fill(ctx, load.Noise)
	}
	w := load.Workload{Size: 8 << 10, Depth: 32, Writes: 1, Random: true, Uniform: true, Data: load.Noise}
	results := report.Table{{"Capacities written", "Rate", "p99", "Drive bytes per host byte", "Collections"}}
	for pass := 1; pass <= passes && err == nil; pass++ {
		var run stats.Sample
		before, after, failure := srv.During(ctx, func() (err error) {
			run, err = v.Transfer(ctx, w, empty.UsableBytes)
			return err
		})
		if err = failure; err == nil {
			amplification := float64(after.DriveWrittenBytes-before.DriveWrittenBytes) / float64(after.HostWrittenBytes-before.HostWrittenBytes)
			results.AddRow(pass, load.FormatRate(w, run.Rate()), report.Millis(run.P99Millis()), report.Ratio(amplification), after.Collections-before.Collections)
			report.Progress("steady-state: %v", results[pass])
		}
	}
	if err == nil {
		_, err = v.Transfer(ctx, load.Workload{Size: 64 << 10, Depth: 8}, v.Size)
	}
	if err == nil {
		fmt.Printf("\n8 KiB random overwrites of incompressible data, %d of %d usable MiB\n\n%s", v.Size>>20, empty.UsableBytes>>20, results)
	}
	return err
}
