package upkeep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

// Background shows what collection and rebuild do to hosts at half the highest load.
func Background(ctx context.Context, s *experiment.Settings) error {
	if !s.Rows.MatchString("background") {
		return nil
	}
	srv, err := server.StartFilled(ctx, s, server.Basalt(), int64(s.Size), load.Files)
	if err != nil {
		return err
	}
	defer srv.Stop()
	w := load.Workload{Size: 8 << 10, Depth: 32, Writes: 0.3, Random: true}
	highest, err := srv.Volume.RunFor(ctx, w, s.Duration)
	if err != nil {
		return err
	}
	w.Rate, w.Depth = highest.Rate()/2, load.OpenDepth
	results := report.Table{{"Meanwhile", "Median", "p99", "Ratio", "Progress per second"}}
	var quiet float64
	for _, c := range []chore{{"Nothing", besideNothing}, {"Deep collection", besideCollection}, {"Rebuild", besideRebuild}} {
		runs, pace, err := c.beside(ctx, s, srv, w)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		p99 := stats.Median(runs, stats.Sample.P99Millis)
		if quiet == 0 {
			quiet = p99
		}
		results.AddRow(c.name, report.Millis(stats.Median(runs, stats.Sample.MedianMillis)), report.Millis(p99), report.Ratio(p99/quiet), pace)
	}
	fmt.Printf("\n8 KiB random, 70%% reads, at %.0f IOPS, which is half the highest\n\n%s", w.Rate, results)
	return nil
}

// A chore runs a workload beside some upkeep, and says how much of that was done each second.
type chore struct {
	name   string
	beside func(context.Context, *experiment.Settings, *server.Server, load.Workload) (runs []stats.Sample, pace string, err error)
}

func besideNothing(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload) (runs []stats.Sample, _ string, _ error) {
	for range s.Rounds {
		run, err := srv.Volume.RunFor(ctx, w, s.Duration)
		if err != nil {
			return nil, "", err
		}
		runs = append(runs, run)
	}
	return runs, "", nil
}

func besideCollection(ctx context.Context, s *experiment.Settings, srv *server.Server, w load.Workload) ([]stats.Sample, string, error) {
	var job harness.Job
	begin := time.Now()
	if err := srv.Array.Do(ctx, http.MethodPost, "/array/collect", harness.Object{"deep": true}, &job); err != nil {
		return nil, "", err
	}
	runs, _, err := besideNothing(ctx, s, srv, w)
	if err = errors.Join(err, srv.Array.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)); err == nil && job.State != "running" {
		err = errors.New("it ended before the load did; raise --size or lower --duration")
	}
	return runs, perSecond(job.Progress, time.Since(begin)), err
}

// besideRebuild has one run, which lasts as long as the rebuild.
func besideRebuild(ctx context.Context, _ *experiment.Settings, srv *server.Server, w load.Workload) ([]stats.Sample, string, error) {
	srv.Array.Kill()
	if err := errors.Join(os.Remove(srv.Array.DrivePath(0)), srv.Array.Restart(ctx)); err != nil {
		return nil, "", err
	}
	run, err := untilHealthy(ctx, srv, srv.Volume, &w, func(harness.Array) error { return nil })
	return []stats.Sample{run}, perSecond(1, run.Elapsed), err
}

func perSecond(done float64, elapsed time.Duration) string {
	return fmt.Sprintf("%.1f%%", 100*done/elapsed.Seconds())
}
