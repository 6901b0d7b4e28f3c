package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	windows = 15
	// settling is left out at the start of a run: the switch needs a second to see a load.
	settling = 2 * time.Second
)

var (
	loadPercents = []int{10, 25, 45, 60, 70, 80, 90}
	// halfAndHalf is half duplicates, and the rest compresses 2:1.
	halfAndHalf = realdata.Options{Seed: 2, Duplicates: 0.5, Incompressible: 0.17}
)

// modeSwitch repeats the experiment of Deguchi et al.
func modeSwitch(ctx context.Context, s *settings) error {
	if !slices.ContainsFunc([]string{"switch-pinned", "switch-auto", "switch-one_threshold"}, s.Rows.MatchString) {
		return nil
	}
	srv, err := startFilled(ctx, s, basalt(), gib, halfAndHalf)
	if err != nil {
		return err
	}
	defer srv.stop()
	w := workload{size: 8 << 10, depth: 32, writes: 1, random: true, data: halfAndHalf}
	policies := []string{"auto", "sync", "async"}
	flatOut, err := srv.underEach(ctx, s, w, settling, "write_policy", policies...)
	if err != nil {
		return err
	}
	highest := median(flatOut[1], sample.rate)
	if w.depth, w.rate = openDepth, highest/10; s.Rows.MatchString("switch-pinned") {
		light, err := srv.underEach(ctx, s, w, settling, "write_policy", policies...)
		if err != nil {
			return err
		}
		results := table{{"Policy", "Highest rate", "Median latency at 10%", "Mean latency at 10%"}}
		for i, policy := range policies {
			results.row(policy, formatRate(w, median(flatOut[i], sample.rate)),
				micros(median(light[i], sample.medianMillis)), micros(median(light[i], sample.meanMillis)))
		}
		fmt.Printf("\nThe switch beside the pinned modes, 8 KiB durable writes\n\n%s", results)
	}
	for _, policy := range []string{"auto", "one_threshold"} {
		if err == nil && s.Rows.MatchString("switch-"+policy) {
			err = acrossLoads(ctx, s, srv, w, highest, policy)
		}
	}
	return err
}

func acrossLoads(ctx context.Context, s *settings, srv *server, w workload, highest float64, policy string) error {
	results := table{{"Load", "Mode at the end", "Processors", "Mean latency", "Switches", "Deviation"}}
	chart := plot{title: fmt.Sprintf("Policy %s: fifteen windows of %v at each load", policy, s.Window), axis: "Load, as a share of the highest rate",
		series: []series{{name: "Deviation, in percent"}, {name: "Switches"}}}
	for _, percent := range loadPercents {
		w.rate = highest * float64(percent) / 100
		var r steadyRun
		if err := r.measure(ctx, s, srv, w, policy); err != nil {
			return err
		}
		chart.labels = append(chart.labels, fmt.Sprint(percent, "%"))
		chart.series[0].values, chart.series[1].values = append(chart.series[0].values, 100*r.deviation), append(chart.series[1].values, float64(r.switches))
		results.row(fmt.Sprint(percent, "%"), r.WriteMode, fmt.Sprintf("%.0f%%", r.Utilisation), millis(r.mean), r.switches, share(r.deviation))
		progress("switch-%s: %v", policy, results[len(results)-1])
	}
	fmt.Printf("\nPolicy %s, with open-loop loads up to %.0f IOPS, in %d windows of %v\n\n%s", policy, highest, windows, s.Window, results)
	return chart.save(s, "switch-"+policy)
}

type switchStatus struct {
	WriteMode   string  `json:"write_mode"`
	Switches    int     `json:"switches"`
	Utilisation float64 `json:"utilisation_percent"`
}

type steadyRun struct {
	switchStatus // at the end
	switches     int
	// deviation is the furthest that a window's mean latency lies from the mean of all.
	mean, deviation float64
}

func (r *steadyRun) measure(ctx context.Context, s *settings, srv *server, w workload, policy string) error {
	if err := srv.array.Set(ctx, harness.Object{"write_policy": policy}); err != nil {
		return err
	}
	end := settling + windows*s.Window
	var seen [2]struct{ Switch switchStatus }
	var looks errgroup.Group
	for i, at := range []time.Duration{settling, end} {
		looks.Go(func() error {
			time.Sleep(at)
			return srv.array.Do(ctx, http.MethodGet, "/datapath", nil, &seen[i])
		})
	}
	run, err := srv.volume.runFor(ctx, w, end+100*time.Millisecond)
	if failure := looks.Wait(); err != nil || failure != nil {
		return cmp.Or(err, failure)
	}
	r.switchStatus, r.switches = seen[1].Switch, seen[1].Switch.Switches-seen[0].Switch.Switches
	r.mean = run.between(settling, end).meanMillis()
	for from := settling; from < end; from += s.Window {
		r.deviation = max(r.deviation, math.Abs(run.between(from, from+s.Window).meanMillis()/r.mean-1))
	}
	return nil
}
