// Package modeswitch has the rows switch-*, on the switch between reducing a write before its answer and after.
package modeswitch

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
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

// Run repeats the experiment of Deguchi et al.
func Run(ctx context.Context, s *experiment.Settings) error {
	if !slices.ContainsFunc([]string{"switch-pinned", "switch-auto", "switch-one_threshold"}, s.Rows.MatchString) {
		return nil
	}
	srv, err := server.StartFilled(ctx, s, server.Basalt(), 1<<30, halfAndHalf)
	if err != nil {
		return err
	}
	defer srv.Stop()
	w := load.Workload{Size: 8 << 10, Depth: 32, Writes: 1, Random: true, Data: halfAndHalf}
	policies := []string{"auto", "sync", "async"}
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
			err = acrossLoads(ctx, s, srv, w, highest, policy)
		}
	}
	return err
}

func acrossLoads(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload, highest float64, policy string) error {
	results := report.Table{{"Load", "Mode at the end", "Processors", "Mean latency", "Switches", "Deviation"}}
	chart := report.Plot{Title: fmt.Sprintf("Policy %s: fifteen windows of %v at each load", policy, s.Window), Axis: "Load, as a share of the highest rate",
		Series: []report.Series{{Name: "Deviation, in percent"}, {Name: "Switches"}}}
	for _, percent := range loadPercents {
		w.Rate = highest * float64(percent) / 100
		var r steadyRun
		if err := r.measure(ctx, s, srv, w, policy); err != nil {
			return err
		}
		chart.Labels = append(chart.Labels, fmt.Sprint(percent, "%"))
		chart.Series[0].Values, chart.Series[1].Values = append(chart.Series[0].Values, 100*r.deviation), append(chart.Series[1].Values, float64(r.switches))
		results.AddRow(fmt.Sprint(percent, "%"), r.WriteMode, fmt.Sprintf("%.0f%%", r.Utilisation), report.Millis(r.mean), r.switches, report.Share(r.deviation))
		report.Progress("switch-%s: %v", policy, results[len(results)-1])
	}
	fmt.Printf("\nPolicy %s, with open-loop loads up to %.0f IOPS, in %d windows of %v\n\n%s", policy, highest, windows, s.Window, results)
	return chart.Save(s.Plots, "switch-"+policy)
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

func (r *steadyRun) measure(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload, policy string) error {
	if err := srv.Array.Set(ctx, harness.Object{"write_policy": policy}); err != nil {
		return err
	}
	end := settling + windows*s.Window
	var seen [2]struct{ Switch switchStatus }
	var looks errgroup.Group
	for i, at := range []time.Duration{settling, end} {
		looks.Go(func() error {
			time.Sleep(at)
			return srv.Array.Do(ctx, http.MethodGet, "/datapath", nil, &seen[i])
		})
	}
	run, err := srv.Volume.RunFor(ctx, w, end+100*time.Millisecond)
	if failure := looks.Wait(); err != nil || failure != nil {
		return cmp.Or(err, failure)
	}
	r.switchStatus, r.switches = seen[1].Switch, seen[1].Switch.Switches-seen[0].Switch.Switches
	r.mean = run.Between(settling, end).MeanMillis()
	for from := settling; from < end; from += s.Window {
		r.deviation = max(r.deviation, math.Abs(run.Between(from, from+s.Window).MeanMillis()/r.mean-1))
	}
	return nil
}
