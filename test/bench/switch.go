package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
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
	if !s.Rows.MatchString("switch-pinned") && !s.Rows.MatchString("switch-loads") {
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
	if !s.Rows.MatchString("switch-loads") {
		return nil
	}
	return acrossLoads(ctx, s, srv, w, highest)
}

func acrossLoads(ctx context.Context, s *settings, srv *server, w workload, highest float64) error {
	results := table{{"Load", "Mode", "Processors", "Mean", "Switches", "Deviation", "One threshold: mean", "Switches", "Deviation"}}
	chart := plot{title: "Switches of mode in fifteen windows of steady load", axis: "Load, as a share of the highest rate",
		series: []series{{name: "Two thresholds"}, {name: "One threshold"}}}
	for _, percent := range loadPercents {
		w.rate = highest * float64(percent) / 100
		var runs [2]steadyRun
		for i, policy := range []string{"auto", "one_threshold"} {
			if err := runs[i].measure(ctx, s, srv, w, policy); err != nil {
				return err
			}
			chart.series[i].values = append(chart.series[i].values, float64(runs[i].switches))
		}
		two, one := runs[0], runs[1]
		chart.labels = append(chart.labels, fmt.Sprint(percent, "%"))
		results.row(fmt.Sprint(percent, "%"), two.WriteMode, fmt.Sprintf("%.0f%%", two.Utilisation), millis(two.mean), two.switches,
			share(two.deviation), millis(one.mean), one.switches, share(one.deviation))
		progress("switch-loads: %v", results[len(results)-1])
	}
	fmt.Printf("\nOpen-loop loads up to %.0f IOPS, in %d windows of %v\n\n%s", highest, windows, s.Window, results)
	return chart.save(s, "switch")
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
