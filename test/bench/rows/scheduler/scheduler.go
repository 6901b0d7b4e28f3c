// Package scheduler has the rows scheduler-* and slow-drive, on the order in which requests go to the drives.
package scheduler

import (
	"context"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/sched"
	"github.com/basalt-storage/basalt/test/bench/drivemodel"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

var patterns = []drivemodel.Pattern{
	{Name: "Sequential read", Writes: 0, Sequential: true}, {Name: "Sequential write", Writes: 1, Sequential: true}, {Name: "Random read", Writes: 0, Sequential: false},
	{Name: "Random write", Writes: 1, Sequential: false}, {Name: "50:50", Writes: 0.5, Sequential: false}, {Name: "90:10", Writes: 0.1, Sequential: false},
}

// Run repeats the experiment of Okumura et al. on a model, and shows what the scheduler costs on real files.
func Run(ctx context.Context, s *experiment.Settings) error {
	for _, part := range []struct {
		name string
		run  experiment.Func
	}{{"scheduler-model", onTheModel}, {"scheduler-files", onFiles}, {"slow-drive", slowDrive}} {
		if s.Rows.MatchString(part.name) {
			if err := part.run(ctx, s); err != nil {
				return fmt.Errorf("%s: %w", part.name, err)
			}
		}
	}
	return nil
}

func onTheModel(_ context.Context, s *experiment.Settings) error {
	policies := []sched.Policy{sched.Noop, sched.Deadline, sched.AC}
	results := report.Table{{"Pattern", "Policy", "MiB/s", "Against no-op", "Mean latency", "Against no-op", "Of reads", "Of writes", "Longest"}}
	chart := report.Plot{Title: "Bandwidth against no-op, in percent (simulated)", Series: []report.Series{{Name: "No-op"}, {Name: "Deadline"}, {Name: "AC"}}}
	compare := func(p drivemodel.Pattern, dies int) {
		var noop stats.Sample
		for i, policy := range policies {
			reads, writes := drivemodel.Simulate(p, policy, dies)
			all := stats.Sample{Timings: slices.Concat(reads.Timings, writes.Timings), Elapsed: reads.Elapsed}
			if policy == sched.Noop {
				noop = all
			}
			results.AddRow(p.Name, policy, fmt.Sprintf("%.1f", all.Rate()*drivemodel.RequestSize/(1<<20)), report.Change(all.Rate()/noop.Rate()),
				report.Millis(all.MeanMillis()), report.Change(all.MeanMillis()/noop.MeanMillis()), meanIfAny(reads), meanIfAny(writes), report.Millis(all.MillisAt(1)))
			chart.Series[i].Values = append(chart.Series[i].Values, 100*all.Rate()/noop.Rate())
		}
		chart.Labels = append(chart.Labels, p.Name)
	}
	for _, p := range patterns {
		compare(p, 1)
	}
	compare(drivemodel.Pattern{Name: "90:10, 8 dies", Writes: 0.1, Sequential: false}, 8)
	fmt.Printf("\nSimulated: 4 KiB requests, %d from the host and %d at the drive\n\n%s", drivemodel.HostDepth, sched.Default.Depth, results)
	return chart.Save(s.Plots, "scheduler")
}

func meanIfAny(s stats.Sample) string {
	if len(s.Timings) == 0 {
		return ""
	}
	return report.Millis(s.MeanMillis())
}

func onFiles(ctx context.Context, s *experiment.Settings) error {
	srv, err := server.StartFilled(ctx, s, server.Basalt(), int64(s.Size), load.Files)
	if err != nil {
		return err
	}
	defer srv.Stop()
	results := report.Table{{"Load", "AC", "No-op", "Against no-op"}}
	for _, w := range []load.Workload{
		{Name: "4 KiB random reads, depth 128", Size: 4 << 10, Depth: 128, Random: true},
		{Name: "8 KiB random, 90:10, depth 32", Size: 8 << 10, Depth: 32, Random: true, Writes: 0.1},
	} {
		if _, err := srv.Volume.RunFor(ctx, w, 3*s.Duration); err != nil { // until the cache is full
			return err
		}
		runs, err := srv.UnderEach(ctx, s, w, 0, "scheduler", "ac", "noop")
		if err != nil {
			return err
		}
		ac, noop := stats.Median(runs[0], stats.Sample.Rate), stats.Median(runs[1], stats.Sample.Rate)
		results.AddRow(w.Name, load.FormatRate(w, ac), load.FormatRate(w, noop), report.Change(ac/noop))
	}
	fmt.Printf("\nThe scheduler on real files\n\n%s", results)
	return nil
}
