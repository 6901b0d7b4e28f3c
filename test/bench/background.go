package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

// background shows what collection and rebuild do to hosts at half the highest load.
func background(ctx context.Context, s *settings) error {
	if !s.Rows.MatchString("background") {
		return nil
	}
	srv, err := startFilled(ctx, s, basalt(), int64(s.Size), files)
	if err != nil {
		return err
	}
	defer srv.stop()
	w := workload{size: 8 << 10, depth: 32, writes: 0.3, random: true}
	highest, err := srv.volume.runFor(ctx, w, s.Duration)
	if err != nil {
		return err
	}
	w.rate, w.depth = highest.rate()/2, openDepth
	results := table{{"Meanwhile", "Median", "p99", "Ratio", "Progress per second"}}
	var quiet float64
	for _, c := range []chore{{"Nothing", besideNothing}, {"Deep collection", besideCollection}, {"Rebuild", besideRebuild}} {
		runs, pace, err := c.beside(ctx, s, srv, w)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		p99 := median(runs, sample.p99Millis)
		if quiet == 0 {
			quiet = p99
		}
		results.row(c.name, millis(median(runs, sample.medianMillis)), millis(p99), ratio(p99/quiet), pace)
	}
	fmt.Printf("\n8 KiB random, 70%% reads, at %.0f IOPS, which is half the highest\n\n%s", w.rate, results)
	return nil
}

// openDepth is the most commands that an open loop has in flight: the target's window.
const openDepth = 128

// A chore runs a workload beside some upkeep, and says how much of that was done each second.
type chore struct {
	name   string
	beside func(context.Context, *settings, *server, workload) (runs []sample, pace string, err error)
}

func besideNothing(ctx context.Context, s *settings, srv *server, w workload) (runs []sample, _ string, _ error) {
	for range s.Rounds {
		run, err := srv.volume.runFor(ctx, w, s.Duration)
		if err != nil {
			return nil, "", err
		}
		runs = append(runs, run)
	}
	return runs, "", nil
}

func besideCollection(ctx context.Context, s *settings, srv *server, w workload) ([]sample, string, error) {
	var job harness.Job
	begin := time.Now()
	if err := srv.array.Do(ctx, http.MethodPost, "/array/collect", harness.Object{"deep": true}, &job); err != nil {
		return nil, "", err
	}
	runs, _, err := besideNothing(ctx, s, srv, w)
	if err = errors.Join(err, srv.array.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)); err == nil && job.State != "running" {
		err = errors.New("it ended before the load did; raise --size or lower --duration")
	}
	return runs, perSecond(job.Progress, time.Since(begin)), err
}

// besideRebuild has one run, which lasts as long as the rebuild.
func besideRebuild(ctx context.Context, _ *settings, srv *server, w workload) ([]sample, string, error) {
	srv.array.Kill()
	if err := errors.Join(os.Remove(srv.array.DrivePath(0)), srv.array.Restart(ctx)); err != nil {
		return nil, "", err
	}
	run, err := srv.untilHealthy(ctx, srv.volume, &w, func(harness.Array) error { return nil })
	return []sample{run}, perSecond(1, run.elapsed), err
}

func perSecond(done float64, elapsed time.Duration) string {
	return fmt.Sprintf("%.1f%%", 100*done/elapsed.Seconds())
}
