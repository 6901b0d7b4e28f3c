package modeswitch

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

// The paper's windows and loads.
const windows = 15

const flatOutDepth = 32

var loadPercents = []int{10, 25, 45, 60, 70, 80, 90}

// acrossLoads follows each window under a policy with a control: one with the mode pinned. What the
// control's latency does is the doing of the machine and of the rest of the array.
func acrossLoads(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload, policy string) error {
	highest, err := sustainedRate(ctx, s, srv, w)
	if err != nil {
		return err
	}
	results := report.Table{{"Load", "Pinned mode", "Processors", "Mean latency", "Pinned", "Switches", "Deviation", "Pinned", "The switch's own"}}
	chart := report.Plot{Title: fmt.Sprintf("Policy %s: fifteen windows of %v at each load", policy, s.Window), Axis: "Load, as a share of the highest rate",
		Series: []report.Series{{Name: "Deviation, in percent"}, {Name: "The same, pinned"}, {Name: "Switches"}}}
	for _, percent := range loadPercents {
		w.Rate = highest * float64(percent) / 100
		r := steadyRun{array: srv.Array, policy: policy, window: s.Window}
		var steering errgroup.Group
		steering.Go(func() error { return r.steer(ctx) })
		run, err := srv.Volume.RunFor(ctx, w, r.start(2*windows))
		if err = cmp.Or(err, steering.Wait()); err != nil {
			return err
		}
		mean, deviation := r.spread(run, 0)
		pinnedMean, drift := r.spread(run, 1)
		chart.Labels = append(chart.Labels, fmt.Sprint(percent, "%"))
		for i, value := range []float64{100 * deviation, 100 * drift, float64(r.switches)} {
			chart.Series[i].Values = append(chart.Series[i].Values, value)
		}
		results.AddRow(fmt.Sprint(percent, "%"), r.settled.WriteMode, fmt.Sprintf("%.0f%%", r.settled.Utilisation), report.Millis(mean), report.Millis(pinnedMean),
			r.switches, report.Share(deviation), report.Share(drift), report.Share(max(0, deviation-drift)))
		report.Progress("switch-%s: %v", policy, results[len(results)-1])
	}
	fmt.Printf("\nPolicy %s, with open-loop loads up to %.0f IOPS, in %d windows of %v\n\n%s", policy, highest, windows, s.Window, results)
	return chart.Save(s.Plots, "switch-"+policy)
}

// sustainedRate is the rate of the slowest window of a flat-out run. A short run meets no
// garbage collection, and a load near its rate would only measure a queue that grows.
func sustainedRate(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload) (float64, error) {
	if err := srv.Array.Set(ctx, harness.Object{"write_policy": "sync"}); err != nil {
		return 0, err
	}
	w.Depth, w.Rate = flatOutDepth, 0
	r, slowest := steadyRun{window: s.Window}, math.Inf(1)
	run, err := srv.Volume.RunFor(ctx, w, r.start(windows))
	for i := range windows {
		slowest = min(slowest, float64(len(run.Between(r.start(i), r.start(i+1)).Timings))/s.Window.Seconds())
	}
	return slowest, err
}

type switchStatus struct {
	WriteMode   string  `json:"write_mode"`
	Switches    int     `json:"switches"`
	Utilisation float64 `json:"utilisation_percent"`
}

// A steadyRun has the policy in its even windows, and the control in its odd ones.
type steadyRun struct {
	array  *harness.Server
	policy string
	window time.Duration

	settled  switchStatus // after the first window. The control is pinned to its mode.
	switches int          // that the policy made
}

func (r *steadyRun) start(window int) time.Duration { return settling + time.Duration(window)*r.window }

// steer changes the setting as the windows pass.
func (r *steadyRun) steer(ctx context.Context) error {
	begin := time.Now()
	statusAt := func(window int, status *switchStatus) error {
		time.Sleep(r.start(window) - time.Since(begin))
		return r.array.Do(ctx, http.MethodGet, "/datapath", nil, &struct{ Switch *switchStatus }{status})
	}
	for window := 0; window < 2*windows; window += 2 {
		var before, after switchStatus
		if window > 0 {
			time.Sleep(r.start(window) - time.Since(begin))
		}
		err := cmp.Or(r.array.Set(ctx, harness.Object{"write_policy": r.policy}), statusAt(window, &before), statusAt(window+1, &after))
		if r.switches += after.Switches - before.Switches; window == 0 {
			r.settled = after
		}
		if err = cmp.Or(err, r.array.Set(ctx, harness.Object{"write_policy": r.settled.WriteMode})); err != nil {
			return err
		}
	}
	return nil
}

// spread takes every other window from the first given. It returns their mean latency, and the furthest that any lies from that.
func (r *steadyRun) spread(run stats.Sample, first int) (mean, deviation float64) {
	var means [windows]float64
	for i := range means {
		means[i] = run.Between(r.start(first+2*i), r.start(first+2*i+1)).MeanMillis()
		mean += means[i] / windows
	}
	for _, m := range means {
		deviation = max(deviation, math.Abs(m/mean-1))
	}
	return mean, deviation
}
