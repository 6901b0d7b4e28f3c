package main

import (
	"context"
	"fmt"
)

// steadyState overwrites a small array that is 80% full with five times what it holds.
func steadyState(ctx context.Context, s *settings) error {
	const fullness, passes = 0.80, 5
	if !s.Rows.MatchString("steady-state") {
		return nil
	}
	srv, err := start(ctx, s, basalt("--drive-size", "512MiB"), minVolume)
	if err != nil {
		return err
	}
	defer srv.stop()
	empty, err := srv.array.Array(ctx)
	if err != nil {
		return err
	}
	v, err := srv.addVolume(ctx, "steady", int64(fullness*float64(empty.UsableBytes))>>20<<20)
	if err == nil {
		err = v.fill(ctx, noise)
	}
	w := workload{size: 8 << 10, depth: 32, writes: 1, random: true, uniform: true, data: noise}
	results := table{{"Capacities written", "Rate", "p99", "Drive bytes per host byte", "Collections"}}
	for pass := 1; pass <= passes && err == nil; pass++ {
		var run sample
		before, after, failure := srv.during(ctx, func() (err error) {
			run, err = v.transfer(ctx, w, empty.UsableBytes)
			return err
		})
		if err = failure; err == nil {
			amplification := float64(after.DriveWrittenBytes-before.DriveWrittenBytes) / float64(after.HostWrittenBytes-before.HostWrittenBytes)
			results.row(pass, formatRate(w, run.rate()), millis(run.p99Millis()), ratio(amplification), after.Collections-before.Collections)
			progress("steady-state: %v", results[pass])
		}
	}
	if err == nil {
		_, err = v.transfer(ctx, workload{size: 64 << 10, depth: 8}, v.size)
	}
	if err == nil {
		fmt.Printf("\n8 KiB random overwrites of incompressible data, %d of %d usable MiB\n\n%s", v.size>>20, empty.UsableBytes>>20, results)
	}
	return err
}
