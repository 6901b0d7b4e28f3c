package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"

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
	for _, c := range []chore{{"Nothing", nil}, {"Deep collection", startCollection}, {"Rebuild", startRebuild}} {
		runs, pace, err := c.beside(ctx, s, srv, w)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		p99 := median(runs, sample.p99Millis)
		if c.start == nil {
			quiet = p99
		}
		results.row(c.name, millis(median(runs, sample.medianMillis)), millis(p99), ratio(p99/quiet), pace)
	}
	fmt.Printf("\n8 KiB random, 70%% reads, at %.0f IOPS, which is half the highest\n\n%s", w.rate, results)
	return nil
}

// openDepth is the most commands that an open loop has in flight: the target's window.
const openDepth = 128

// A chore is started, and then asked how far it has come. That fails once it has ended.
type chore struct {
	name  string
	start func(context.Context, *harness.Server) (progress func() (float64, error), err error)
}

var errEnded = errors.New("it ended before the load did; raise --size or lower --duration")

func (c chore) beside(ctx context.Context, s *settings, srv *server, w workload) (runs []sample, pace string, err error) {
	var progress func() (float64, error)
	if c.start != nil {
		if progress, err = c.start(ctx, srv.array); err != nil {
			return nil, "", err
		}
	}
	var seconds float64
	for range s.Rounds {
		run, err := srv.volume.runFor(ctx, w, s.Duration)
		if err != nil {
			return nil, "", err
		}
		runs, seconds = append(runs, run), seconds+run.elapsed.Seconds()
	}
	if progress == nil {
		return runs, "", nil
	}
	done, err := progress()
	return runs, fmt.Sprintf("%.1f%%", 100*done/seconds), err
}

func startCollection(ctx context.Context, array *harness.Server) (func() (float64, error), error) {
	var job harness.Job
	err := array.Do(ctx, http.MethodPost, "/array/collect", harness.Object{"deep": true}, &job)
	return func() (float64, error) {
		if err := array.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job); err != nil || job.State == "running" {
			return job.Progress, err
		}
		return 0, errEnded
	}, err
}

func startRebuild(ctx context.Context, array *harness.Server) (func() (float64, error), error) {
	array.Kill()
	if err := os.Remove(array.DrivePath(0)); err != nil {
		return nil, err
	}
	return func() (float64, error) {
		if status, err := array.Array(ctx); err != nil || status.State == "rebuilding" {
			return status.RebuildProgress, err
		}
		return 0, errEnded
	}, array.Restart(ctx)
}
