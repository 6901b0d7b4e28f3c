package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/harness"
)

const rebuildDrives = 12

func twelveDrives(times int64) starter {
	return basalt("--drives", fmt.Sprint(rebuildDrives), "--drive-size", fmt.Sprint(256*mib*times))
}

// rebuilding loses one drive of twelve, again and again. Each comes back empty as the next one goes.
var rebuilding = atTwoSizes("rebuild", "Twelve drives, one lost or removed",
	[]string{"Stored", "Case", "The drive held", "Time", "Written per byte held", "Read per byte held", "Processor seconds per GiB held", "Marks"}, measureRebuilds)

var lightReader = workload{size: 4 << 10, depth: 4, random: true, rate: 1000}

func measureRebuilds(ctx context.Context, s *settings, times int64, results *table) error {
	size := 800 * mib * times
	srv, err := startFilled(ctx, s, twelveDrives(times), size, noise)
	if err != nil {
		return err
	}
	defer srv.stop()
	add := func(name string, runs []rebuildRun) {
		middle := func(of func(rebuildRun) float64) float64 { return median(runs, of) }
		results.row(mebibytes(size), name, mebibytes(runs[0].held), fmt.Sprintf("%.2f s", middle(func(r rebuildRun) float64 { return r.elapsed.Seconds() })),
			ratio(middle(func(r rebuildRun) float64 { return float64(r.after.DriveWrittenBytes) / float64(r.held) })),
			ratio(middle(func(r rebuildRun) float64 { return float64(r.after.DriveReadBytes) / float64(r.held) })),
			ratio(middle(func(r rebuildRun) float64 { return r.cpu.Seconds() / float64(r.held) * gib })), runs[0].after.Collections)
	}
	first, err := srv.rebuildWithout(ctx, 0, nil)
	if err != nil {
		return err
	}
	add("Onto the other eleven", []rebuildRun{first})
	var runs [2][]rebuildRun
	for i := range min(2*s.Rounds, rebuildDrives-2) {
		run, err := srv.rebuildWithout(ctx, 1+i, []*workload{nil, &lightReader}[i%2])
		if runs[i%2] = append(runs[i%2], run); err != nil {
			return err
		}
	}
	add("Onto an empty drive", runs[0])
	add("The same, beside 1,000 reads a second", runs[1])
	wait, err := srv.removeDuringScrub(ctx, min(2*s.Rounds, rebuildDrives-2))
	results.row(mebibytes(size), "Until a removal has begun, during a scrub", "", seconds(wait), "", "", "", "")
	return err
}

type rebuildRun struct {
	held         int64
	elapsed, cpu time.Duration
	after        harness.Array // whose counts began with the rebuild
}

func (s *server) heldBy(ctx context.Context, drive int) (int64, error) {
	var drives struct {
		Items []struct {
			Path string
			Used int64 `json:"used_bytes"`
		}
	}
	err := s.array.Do(ctx, http.MethodGet, "/drives", nil, &drives)
	for _, d := range drives.Items {
		if d.Path == s.array.DrivePath(drive) {
			return d.Used, nil
		}
	}
	return 0, errors.Join(err, fmt.Errorf("there is no drive %d", drive))
}

func (s *server) aside(drive int) string {
	return filepath.Join(s.array.Dir, fmt.Sprint("aside", drive))
}

// swapOut stops the array, takes a drive away, and puts back the one before it.
func (s *server) swapOut(ctx context.Context, drive int) (held int64, err error) {
	held, err = s.heldBy(ctx, drive)
	err = errors.Join(err, s.array.Stop(), os.Rename(s.array.DrivePath(drive), s.aside(drive)))
	if drive > 0 {
		err = errors.Join(err, os.Rename(s.aside(drive-1), s.array.DrivePath(drive-1)))
	}
	return held, err
}

// rebuildWithout times a rebuild from the start of the program.
func (s *server) rebuildWithout(ctx context.Context, drive int, beside *workload) (run rebuildRun, err error) {
	if run.held, err = s.swapOut(ctx, drive); err != nil {
		return run, err
	}
	begin := time.Now()
	if err := s.array.Restart(ctx); err != nil {
		return run, err
	}
	_, err = s.untilHealthy(ctx, s.volume, beside, func(a harness.Array) (err error) {
		run.elapsed, run.after = time.Since(begin), a
		run.cpu, err = s.cpu()
		return err
	})
	return run, err
}

// untilHealthy runs a workload, if there is one, until the rebuild ends, and then calls ended.
func (s *server) untilHealthy(ctx context.Context, v *volume, w *workload, ended func(harness.Array) error) (run sample, err error) {
	const poll, limit = 20 * time.Millisecond, 10 * time.Minute
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var over atomic.Bool
	load, ctx := errgroup.WithContext(ctx)
	if w != nil {
		load.Go(func() (err error) {
			run, err = v.drive(ctx, *w, func(started int, _ time.Duration) bool { return started == 0 || !over.Load() })
			return err
		})
	}
	load.Go(func() error {
		defer over.Store(true)
		for ; ; time.Sleep(poll) {
			if a, err := s.array.Array(ctx); err != nil {
				return err
			} else if a.State == "healthy" {
				return ended(a)
			}
		}
	})
	err = load.Wait()
	return run, err
}

// removeDuringScrub returns how long a removal stands at 0%.
func (s *server) removeDuringScrub(ctx context.Context, away int) (time.Duration, error) {
	err := errors.Join(s.array.Stop(), os.Rename(s.aside(away), s.array.DrivePath(away)), s.array.Restart(ctx))
	var scrub, removal harness.Job
	if err == nil {
		err = s.array.Do(ctx, http.MethodPost, "/array/scrub", harness.Object{}, &scrub)
	}
	for err == nil && scrub.Progress == 0 {
		err = s.array.Do(ctx, http.MethodGet, "/jobs/"+scrub.ID, nil, &scrub)
	}
	begin := time.Now()
	if err == nil {
		err = s.array.Do(ctx, http.MethodDelete, "/drives/"+filepath.Base(s.array.DrivePath(rebuildDrives-1)), nil, &removal)
	}
	for ; err == nil && removal.Progress == 0 && removal.State == "running"; time.Sleep(time.Millisecond) {
		err = s.array.Do(ctx, http.MethodGet, "/jobs/"+removal.ID, nil, &removal)
	}
	wait := time.Since(begin)
	if err == nil {
		err = s.array.Do(ctx, http.MethodGet, "/jobs/"+scrub.ID, nil, &scrub)
	}
	if err == nil && (scrub.State != "running" || removal.State == "failed") {
		err = fmt.Errorf("the scrub is %s, and the removal %s %s", scrub.State, removal.State, removal.Error)
	}
	return wait, err
}

// brim loses a drive of an array that is all but full, under overwrites.
var brim = atTwoSizes("brim", "Twelve drives at 97% of usable, under 8 KiB durable random overwrites of incompressible data",
	[]string{"Usable", "Full", "Overwrites before", "While one drive is rebuilt", "Longest write", "Rebuilt in"}, measureBrim)

func measureBrim(ctx context.Context, s *settings, times int64, results *table) error {
	srv, err := start(ctx, s, twelveDrives(times), minVolume)
	if err != nil {
		return err
	}
	defer srv.stop()
	const overhead = 1.0115 // of incompressible blocks, for their fingerprints, directories and maps
	w := overwrites
	w.data = noise
	v, err := srv.fillTo(ctx, 0.97, w, 1/overhead)
	if err != nil {
		return err
	}
	full, err := srv.array.Array(ctx)
	whole, runErr := v.runFor(ctx, w, 2*s.Duration)
	_, swapErr := srv.swapOut(ctx, 0)
	begin := time.Now()
	if err = errors.Join(err, runErr, swapErr, srv.array.Restart(ctx)); err != nil {
		return err
	}
	var elapsed time.Duration
	run, err := srv.untilHealthy(ctx, v, &w, func(harness.Array) error { elapsed = time.Since(begin); return nil })
	if err != nil {
		return err
	}
	results.row(mebibytes(full.UsableBytes), fullness(full), formatRate(w, whole.rate()), formatRate(w, run.rate()), millis(run.millisAt(1)), seconds(elapsed))
	_, err = v.transfer(ctx, workload{size: 1 << 20, depth: 8}, v.size)
	return err
}
