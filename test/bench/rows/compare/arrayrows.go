package compare

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

// An arrayRow has no counterpart on tgt. They run after the comparison, on its array.
type arrayRow struct {
	name string
	run  func(context.Context, *experiment.Settings, contender) (note string, err error)
}

var arrayRows = []arrayRow{{"lone-write-floor", loneWriteFloor}, {"contention", contention}, {"serial-sections", serialSections}, {"two-missing", twoMissing}}

// loneWriteFloor sets a durable write at depth 1 beside the least that it could take.
func loneWriteFloor(ctx context.Context, s *experiment.Settings, c contender) (string, error) {
	empty, err := c.AddVolume(ctx, "empty", experiment.MinVolume)
	if err = errors.Join(err, c.enter(ctx)); err != nil {
		return "", err
	}
	parts := []func() (stats.Sample, error){
		func() (stats.Sample, error) { return c.Measure(ctx, loneWrite, s.Duration) },
		func() (stats.Sample, error) { return bareCommits(c.Array.Dir, s.Duration) },
		func() (stats.Sample, error) {
			return empty.RunFor(ctx, load.Workload{Size: loneWrite.Size, Depth: 1}, s.Duration/4)
		},
	}
	samples := make([][]stats.Sample, len(parts))
	for range s.Rounds {
		for i, part := range parts {
			run, err := part()
			if err != nil {
				return "", err
			}
			samples[i] = append(samples[i], run)
		}
	}
	write, commit, trip := stats.Median(samples[0], stats.Sample.MeanMillis), stats.Median(samples[1], stats.Sample.MeanMillis), stats.Median(samples[2], stats.Sample.MeanMillis)
	results := report.Table{{"8 KiB at depth 1, means", "Basalt", "Bare three-drive commit", "Round trip", "Ratio"}}
	results.AddRow(loneWrite.Name, report.Micros(write), report.Micros(commit), report.Micros(trip), report.Ratio(write/(commit+trip)))
	return results.String(), nil
}

// bareCommits writes 8 KiB durably to three files at once, over blocks that they have already.
func bareCommits(dir string, duration time.Duration) (run stats.Sample, err error) {
	const size, length = 8 << 20, 8 << 10
	data := buffer.Aligned(size)
	var drives []drive.Drive
	for i := range 3 {
		path := filepath.Join(dir, fmt.Sprint("bare", i))
		d, err := drive.Create(path, size)
		if err != nil {
			return run, err
		}
		defer os.Remove(path)
		defer d.Close()
		if err := drive.Do(d, drive.WriteDurable, 0, data); err != nil {
			return run, err
		}
		drives = append(drives, d)
	}
	results := make(chan error, len(drives))
	for begin := time.Now(); run.Elapsed < duration && err == nil; run.Elapsed = time.Since(begin) {
		for _, d := range drives {
			d.Start(&drive.Request{Verb: drive.WriteDurable, Offset: int64(len(run.Timings)) * length % size, Data: data[:length], Done: func(err error) { results <- err }})
		}
		for _, d := range drives {
			d.Kick()
		}
		for range drives {
			err = errors.Join(err, <-results)
		}
		run.Timings = append(run.Timings, stats.Timing{Due: run.Elapsed, Latency: time.Since(begin) - run.Elapsed})
	}
	return run, err
}

// contention shows where the controller's goroutines wait for each other's locks, under many hosts.
func contention(ctx context.Context, s *experiment.Settings, c contender) (string, error) {
	w, path := mixed, filepath.Join(c.Array.Dir, "mutex.pprof")
	w.Hosts, w.Depth = maxHosts, 2
	seconds := max(1, int(s.Duration.Seconds()))
	err := c.enter(ctx)
	var profiling sync.WaitGroup
	var profileErr error
	profiling.Go(func() { profileErr = server.SaveProfile(ctx, c.Array, fmt.Sprint("mutex?seconds=", seconds), path) })
	run, runErr := c.Volume.RunFor(ctx, w, time.Duration(seconds)*time.Second)
	if profiling.Wait(); errors.Join(err, runErr, profileErr) != nil {
		return "", errors.Join(err, runErr, profileErr)
	}
	top, err := harness.Run(ctx, "go", "tool", "pprof", "-top", "-nodecount=10", "-unit=ms", "-hide=^(sync|internal/sync)", path)
	return fmt.Sprintf("Waiting for locks, by holder, in %d s of %d hosts at %s (%.0f ms of commands' latency in all)\n\n%s",
		seconds, maxHosts, load.FormatRate(w, run.Rate()), run.MeanMillis()*float64(len(run.Timings)), strings.ReplaceAll(top, "github.com/basalt-storage/basalt/", "")), err
}

// twoMissing runs without pause from the start of the rebuild, which is when an array is at its slowest.
func twoMissing(ctx context.Context, s *experiment.Settings, c contender) (string, error) {
	if err := errors.Join(c.enter(ctx), c.Array.Stop(), os.Remove(c.Array.DrivePath(1)), os.Remove(c.Array.DrivePath(4)), c.Array.Restart(ctx)); err != nil {
		return "", err
	}
	results := report.Table{{"Two drives missing", "Rate", "p99", "p99.9", "The array afterwards"}}
	for _, name := range []string{"random-read-4k", mixed.Name, "random-write-8k"} {
		var samples []stats.Sample
		for range s.Rounds {
			run, err := c.Volume.RunFor(ctx, rowNamed(name), s.Duration)
			if err != nil {
				return "", err
			}
			samples = append(samples, run)
		}
		status, err := c.Array.Array(ctx)
		if err != nil {
			return "", err
		}
		results.AddRow(name, load.FormatRate(rowNamed(name), stats.Median(samples, stats.Sample.Rate)),
			report.Millis(stats.Median(samples, stats.Sample.P99Millis)), report.Millis(stats.Median(samples, stats.Sample.P999Millis)), status.State)
	}
	return results.String(), nil
}
