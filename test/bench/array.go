package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/test/harness"
)

// An arrayRow has no counterpart on tgt. They run after the comparison, on its array.
type arrayRow struct {
	name string
	run  func(context.Context, *settings, contender) (note string, err error)
}

var arrayRows = []arrayRow{{"lone-write-floor", loneWriteFloor}, {"contention", contention}, {"two-missing", twoMissing}}

// loneWriteFloor sets a durable write at depth 1 beside the least that it could take.
func loneWriteFloor(ctx context.Context, s *settings, c contender) (string, error) {
	empty, err := c.addVolume(ctx, "empty", minVolume)
	if err = errors.Join(err, c.enter(ctx)); err != nil {
		return "", err
	}
	parts := []func() (sample, error){
		func() (sample, error) { return c.measure(ctx, loneWrite, s.Duration) },
		func() (sample, error) { return bareCommits(c.array.Dir, s.Duration) },
		func() (sample, error) {
			return empty.runFor(ctx, workload{size: loneWrite.size, depth: 1}, s.Duration/4)
		},
	}
	samples := make([][]sample, len(parts))
	for range s.Rounds {
		for i, part := range parts {
			run, err := part()
			if err != nil {
				return "", err
			}
			samples[i] = append(samples[i], run)
		}
	}
	write, commit, trip := median(samples[0], sample.meanMillis), median(samples[1], sample.meanMillis), median(samples[2], sample.meanMillis)
	results := table{{"8 KiB at depth 1, means", "Basalt", "Bare three-drive commit", "Round trip", "Ratio"}}
	results.row(loneWrite.name, micros(write), micros(commit), micros(trip), ratio(write/(commit+trip)))
	return results.String(), nil
}

// bareCommits writes 8 KiB durably to three files at once, over blocks that they have already.
func bareCommits(dir string, duration time.Duration) (run sample, err error) {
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
	for begin := time.Now(); run.elapsed < duration && err == nil; run.elapsed = time.Since(begin) {
		for _, d := range drives {
			d.Start(&drive.Request{Verb: drive.WriteDurable, Offset: int64(len(run.timings)) * length % size, Data: data[:length], Done: func(err error) { results <- err }})
		}
		for _, d := range drives {
			d.Kick()
		}
		for range drives {
			err = errors.Join(err, <-results)
		}
		run.timings = append(run.timings, timing{run.elapsed, time.Since(begin) - run.elapsed})
	}
	return run, err
}

// contention shows where the controller's goroutines wait for each other's locks, under many hosts.
func contention(ctx context.Context, s *settings, c contender) (string, error) {
	w, path := mixed, filepath.Join(c.array.Dir, "mutex.pprof")
	w.hosts, w.depth = maxHosts, 2
	seconds := max(1, int(s.Duration.Seconds()))
	err := c.enter(ctx)
	var profiling sync.WaitGroup
	var profileErr error
	profiling.Go(func() { profileErr = saveProfile(ctx, c.array, fmt.Sprint("mutex?seconds=", seconds), path) })
	run, runErr := c.volume.runFor(ctx, w, time.Duration(seconds)*time.Second)
	if profiling.Wait(); errors.Join(err, runErr, profileErr) != nil {
		return "", errors.Join(err, runErr, profileErr)
	}
	top, err := harness.Run(ctx, "go", "tool", "pprof", "-top", "-nodecount=10", "-unit=ms", "-hide=^(sync|internal/sync)", path)
	return fmt.Sprintf("Waiting for locks, by holder, in %d s of %d hosts at %s (%.0f ms of commands' latency in all)\n\n%s",
		seconds, maxHosts, formatRate(w, run.rate()), run.meanMillis()*float64(len(run.timings)), strings.ReplaceAll(top, "github.com/basalt-storage/basalt/", "")), err
}

func saveProfile(ctx context.Context, array *harness.Server, which, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, array.URL+"/debug/pprof/"+which, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+array.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	profile, err := io.ReadAll(response.Body)
	return errors.Join(err, os.WriteFile(path, profile, 0o600))
}

// twoMissing runs without pause from the start of the rebuild, which is when an array is at its slowest.
func twoMissing(ctx context.Context, s *settings, c contender) (string, error) {
	if err := errors.Join(c.enter(ctx), c.array.Stop(), os.Remove(c.array.DrivePath(1)), os.Remove(c.array.DrivePath(4)), c.array.Restart(ctx)); err != nil {
		return "", err
	}
	results := table{{"Two drives missing", "Rate", "p99", "p99.9", "The array afterwards"}}
	for _, name := range []string{"random-read-4k", mixed.name, "random-write-8k"} {
		var samples []sample
		for range s.Rounds {
			run, err := c.volume.runFor(ctx, rowNamed(name), s.Duration)
			if err != nil {
				return "", err
			}
			samples = append(samples, run)
		}
		status, err := c.array.Array(ctx)
		if err != nil {
			return "", err
		}
		results.row(name, formatRate(rowNamed(name), median(samples, sample.rate)), millis(median(samples, sample.p99Millis)), millis(median(samples, sample.p999Millis)), status.State)
	}
	return results.String(), nil
}
