// Package modeswitch has the rows switch-*, on the switch between reducing a write before its answer and after.
package modeswitch

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/realdata"
)

// settling is left out at the start of a run: the switch needs a second to see a load.
const settling = 2 * time.Second

var (
	policies = []string{"auto", "sync", "async"}
	// halfAndHalf is half duplicates, and the rest compresses 2:1.
	halfAndHalf = realdata.Options{Seed: 2, Duplicates: 0.5, Incompressible: 0.17}
)

// Run repeats the experiment of Deguchi et al.
func Run(ctx context.Context, s *experiment.Settings) error {
	loaded := slices.ContainsFunc([]string{"switch-pinned", "switch-auto", "switch-one_threshold"}, s.Rows.MatchString)
	if !loaded && !s.Rows.MatchString("switch-lone") {
		return nil
	}
	srv, err := server.StartFilled(ctx, s, server.Basalt(), 1<<30, halfAndHalf)
	if err != nil {
		return err
	}
	defer srv.Stop()
	if s.Rows.MatchString("switch-lone") {
		err = loneWrites(ctx, s, srv)
	}
	if err == nil && loaded {
		err = underLoad(ctx, s, srv)
	}
	return err
}

// loneWrites shows what async gains where it can: the host waits for one write at a time, and the processors have time to spare.
func loneWrites(ctx context.Context, s *experiment.Settings, srv *server.Server) error {
	results := report.Table{slices.Concat([]string{"Median latency at depth 1"}, policies, []string{"async's gain", "auto's gain"})}
	for _, w := range []load.Workload{
		{Name: "8 KiB", Size: 8 << 10, Data: load.Files},
		{Name: "64 KiB", Size: 64 << 10, Data: load.Files},
		{Name: "64 KiB, half duplicates", Size: 64 << 10, Data: halfAndHalf},
	} {
		w.Depth, w.Writes, w.Random = 1, 1, true
		runs, err := srv.UnderEach(ctx, s, w, settling, "write_policy", policies...)
		if err != nil {
			return err
		}
		auto, sync, async := stats.Median(runs[0], stats.Sample.MedianMillis), stats.Median(runs[1], stats.Sample.MedianMillis), stats.Median(runs[2], stats.Sample.MedianMillis)
		results.AddRow(w.Name, report.Micros(auto), report.Micros(sync), report.Micros(async), report.Share(1-async/sync), report.Share(1-auto/sync))
	}
	fmt.Printf("\nThe switch beside the pinned modes, lone durable writes\n\n%s", results)
	return nil
}

func underLoad(ctx context.Context, s *experiment.Settings, srv *server.Server) error {
	w := load.Workload{Size: 8 << 10, Depth: flatOutDepth, Writes: 1, Random: true, Data: halfAndHalf}
	flatOut, err := srv.UnderEach(ctx, s, w, settling, "write_policy", policies...)
	if err != nil {
		return err
	}
	highest := stats.Median(flatOut[1], stats.Sample.Rate)
	if w.Depth, w.Rate = load.OpenDepth, highest/10; s.Rows.MatchString("switch-pinned") {
		light, err := srv.UnderEach(ctx, s, w, settling, "write_policy", policies...)
		if err != nil {
			return err
		}
		results := report.Table{{"Policy", "Highest rate", "Median latency at 10%", "Mean latency at 10%"}}
		for i, policy := range policies {
			results.AddRow(policy, load.FormatRate(w, stats.Median(flatOut[i], stats.Sample.Rate)),
				report.Micros(stats.Median(light[i], stats.Sample.MedianMillis)), report.Micros(stats.Median(light[i], stats.Sample.MeanMillis)))
		}
		fmt.Printf("\nThe switch beside the pinned modes, 8 KiB durable writes\n\n%s", results)
	}
	for _, policy := range []string{"auto", "one_threshold"} {
		if err == nil && s.Rows.MatchString("switch-"+policy) {
			err = acrossLoads(ctx, s, srv, w, policy)
		}
	}
	return err
}
