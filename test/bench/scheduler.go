package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/sched"
)

var patterns = []pattern{
	{"Sequential read", 0, true}, {"Sequential write", 1, true}, {"Random read", 0, false},
	{"Random write", 1, false}, {"50:50", 0.5, false}, {"90:10", 0.1, false},
}

// scheduler repeats the experiment of Okumura et al. on a model, and shows what the scheduler costs on real files.
func scheduler(ctx context.Context, s *settings) error {
	for _, part := range []struct {
		name string
		run  experiment
	}{{"scheduler-model", onTheModel}, {"scheduler-files", onFiles}, {"slow-drive", slowDrive}} {
		if s.Rows.MatchString(part.name) {
			if err := part.run(ctx, s); err != nil {
				return fmt.Errorf("%s: %w", part.name, err)
			}
		}
	}
	return nil
}

func onTheModel(_ context.Context, s *settings) error {
	policies := []sched.Policy{sched.Noop, sched.Deadline, sched.AC}
	results := table{{"Pattern", "Policy", "MiB/s", "Against no-op", "Mean latency", "Against no-op", "Of reads", "Of writes", "Longest"}}
	chart := plot{title: "Bandwidth against no-op, in percent (simulated)", series: []series{{name: "No-op"}, {name: "Deadline"}, {name: "AC"}}}
	compare := func(p pattern, dies int) {
		var noop sample
		for i, policy := range policies {
			reads, writes := simulate(p, policy, dies)
			all := sample{timings: slices.Concat(reads.timings, writes.timings), elapsed: reads.elapsed}
			if policy == sched.Noop {
				noop = all
			}
			results.row(p.name, policy, fmt.Sprintf("%.1f", all.rate()*requestSize/(1<<20)), change(all.rate()/noop.rate()),
				millis(all.meanMillis()), change(all.meanMillis()/noop.meanMillis()), meanIfAny(reads), meanIfAny(writes), millis(all.millisAt(1)))
			chart.series[i].values = append(chart.series[i].values, 100*all.rate()/noop.rate())
		}
		chart.labels = append(chart.labels, p.name)
	}
	for _, p := range patterns {
		compare(p, 1)
	}
	compare(pattern{"90:10, 8 dies", 0.1, false}, 8)
	fmt.Printf("\nSimulated: 4 KiB requests, %d from the host and %d at the drive\n\n%s", modelHostDepth, sched.Default.Depth, results)
	return chart.save(s, "scheduler")
}

func meanIfAny(s sample) string {
	if len(s.timings) == 0 {
		return ""
	}
	return millis(s.meanMillis())
}

func onFiles(ctx context.Context, s *settings) error {
	srv, err := startFilled(ctx, s, basalt(), int64(s.Size), files)
	if err != nil {
		return err
	}
	defer srv.stop()
	results := table{{"Load", "AC", "No-op", "Against no-op"}}
	for _, w := range []workload{
		{name: "4 KiB random reads, depth 128", size: 4 << 10, depth: 128, random: true},
		{name: "8 KiB random, 90:10, depth 32", size: 8 << 10, depth: 32, random: true, writes: 0.1},
	} {
		if _, err := srv.volume.runFor(ctx, w, 3*s.Duration); err != nil { // until the cache is full
			return err
		}
		runs, err := srv.underEach(ctx, s, w, 0, "scheduler", "ac", "noop")
		if err != nil {
			return err
		}
		ac, noop := median(runs[0], sample.rate), median(runs[1], sample.rate)
		results.row(w.name, formatRate(w, ac), formatRate(w, noop), change(ac/noop))
	}
	fmt.Printf("\nThe scheduler on real files\n\n%s", results)
	return nil
}
