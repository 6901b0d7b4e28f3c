package upkeep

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

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

const rebuildDrives = 12

func twelveDrives(times int64) server.Starter {
	return server.Basalt("--drives", fmt.Sprint(rebuildDrives), "--drive-size", fmt.Sprint(256*mib*times))
}

// Rebuilding loses one drive of twelve, again and again. Each comes back empty as the next one goes.
var Rebuilding = atTwoSizes("rebuild", "Twelve drives, one lost or removed",
	[]string{"Stored", "Case", "The drive held", "Time", "Written per byte held", "Read per byte held", "Processor seconds per GiB held", "Marks"}, measureRebuilds)

var lightReader = load.Workload{Size: 4 << 10, Depth: 4, Random: true, Rate: 1000}

func measureRebuilds(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error {
	size := 800 * mib * times
	srv, err := server.StartFilled(ctx, s, twelveDrives(times), size, load.Noise)
	if err != nil {
		return err
	}
	defer srv.Stop()
	add := func(name string, runs []rebuildRun) {
		middle := func(of func(rebuildRun) float64) float64 { return stats.Median(runs, of) }
		results.AddRow(report.Mebibytes(size), name, report.Mebibytes(runs[0].held), fmt.Sprintf("%.2f s", middle(func(r rebuildRun) float64 { return r.elapsed.Seconds() })),
			report.Ratio(middle(func(r rebuildRun) float64 { return float64(r.after.DriveWrittenBytes) / float64(r.held) })),
			report.Ratio(middle(func(r rebuildRun) float64 { return float64(r.after.DriveReadBytes) / float64(r.held) })),
			report.Ratio(middle(func(r rebuildRun) float64 { return r.cpu.Seconds() / float64(r.held) * gib })), runs[0].after.Collections)
	}
	first, err := rebuildWithout(ctx, srv, 0, nil)
	if err != nil {
		return err
	}
	add("Onto the other eleven", []rebuildRun{first})
	var runs [2][]rebuildRun
	for i := range min(2*s.Rounds, rebuildDrives-2) {
		run, err := rebuildWithout(ctx, srv, 1+i, []*load.Workload{nil, &lightReader}[i%2])
		if runs[i%2] = append(runs[i%2], run); err != nil {
			return err
		}
	}
	add("Onto an empty drive", runs[0])
	add("The same, beside 1,000 reads a second", runs[1])
	wait, err := removeDuringScrub(ctx, srv, min(2*s.Rounds, rebuildDrives-2))
	results.AddRow(report.Mebibytes(size), "Until a removal has begun, during a scrub", "", report.Seconds(wait), "", "", "", "")
	return err
}

type rebuildRun struct {
	held         int64
	elapsed, cpu time.Duration
	after        harness.Array // whose counts began with the rebuild
}

func heldBy(ctx context.Context, srv *server.Server, drive int) (int64, error) {
	var drives struct {
		Items []struct {
			Path string
			Used int64 `json:"used_bytes"`
		}
	}
	err := srv.Array.Do(ctx, http.MethodGet, "/drives", nil, &drives)
	for _, d := range drives.Items {
		if d.Path == srv.Array.DrivePath(drive) {
			return d.Used, nil
		}
	}
	return 0, errors.Join(err, fmt.Errorf("there is no drive %d", drive))
}

func aside(srv *server.Server, drive int) string {
	return filepath.Join(srv.Array.Dir, fmt.Sprint("aside", drive))
}

// swapOut stops the array, takes a drive away, and puts back the one before it.
func swapOut(ctx context.Context, srv *server.Server, drive int) (held int64, err error) {
	held, err = heldBy(ctx, srv, drive)
	err = errors.Join(err, srv.Array.Stop(), os.Rename(srv.Array.DrivePath(drive), aside(srv, drive)))
	if drive > 0 {
		err = errors.Join(err, os.Rename(aside(srv, drive-1), srv.Array.DrivePath(drive-1)))
	}
	return held, err
}

// rebuildWithout times a rebuild from the start of the program.
func rebuildWithout(ctx context.Context, srv *server.Server, drive int, beside *load.Workload) (run rebuildRun, err error) {
	if run.held, err = swapOut(ctx, srv, drive); err != nil {
		return run, err
	}
	begin := time.Now()
	if err := srv.Array.Restart(ctx); err != nil {
		return run, err
	}
	_, err = untilHealthy(ctx, srv, srv.Volume, beside, func(a harness.Array) (err error) {
		run.elapsed, run.after = time.Since(begin), a
		run.cpu, err = srv.CPU()
		return err
	})
	return run, err
}

// untilHealthy runs a workload, if there is one, until the rebuild ends, and then calls ended.
func untilHealthy(ctx context.Context, srv *server.Server, v *load.Volume, w *load.Workload, ended func(harness.Array) error) (run stats.Sample, err error) {
	const poll, limit = 20 * time.Millisecond, 10 * time.Minute
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var over atomic.Bool
	group, ctx := errgroup.WithContext(ctx)
	if w != nil {
		group.Go(func() (err error) {
			run, err = v.Drive(ctx, *w, func(started int, _ time.Duration) bool { return started == 0 || !over.Load() })
			return err
		})
	}
	group.Go(func() error {
		defer over.Store(true)
		for ; ; time.Sleep(poll) {
			if a, err := srv.Array.Array(ctx); err != nil {
				return err
			} else if a.State == "healthy" {
				return ended(a)
			}
		}
	})
	err = group.Wait()
	return run, err
}

// removeDuringScrub returns how long a removal stands at 0%.
func removeDuringScrub(ctx context.Context, srv *server.Server, away int) (time.Duration, error) {
	err := errors.Join(srv.Array.Stop(), os.Rename(aside(srv, away), srv.Array.DrivePath(away)), srv.Array.Restart(ctx))
	var scrub, removal harness.Job
	if err == nil {
		err = srv.Array.Do(ctx, http.MethodPost, "/array/scrub", harness.Object{}, &scrub)
	}
	for err == nil && scrub.Progress == 0 {
		err = srv.Array.Do(ctx, http.MethodGet, "/jobs/"+scrub.ID, nil, &scrub)
	}
	begin := time.Now()
	if err == nil {
		err = srv.Array.Do(ctx, http.MethodDelete, "/drives/"+filepath.Base(srv.Array.DrivePath(rebuildDrives-1)), nil, &removal)
	}
	for ; err == nil && removal.Progress == 0 && removal.State == "running"; time.Sleep(time.Millisecond) {
		err = srv.Array.Do(ctx, http.MethodGet, "/jobs/"+removal.ID, nil, &removal)
	}
	wait := time.Since(begin)
	if err == nil {
		err = srv.Array.Do(ctx, http.MethodGet, "/jobs/"+scrub.ID, nil, &scrub)
	}
	if err == nil && (scrub.State != "running" || removal.State == "failed") {
		err = fmt.Errorf("the scrub is %s, and the removal %s %s", scrub.State, removal.State, removal.Error)
	}
	return wait, err
}

// NearlyFull loses a drive of an array that is all but full, under overwrites.
var NearlyFull = atTwoSizes("brim", "Twelve drives at 97% of usable, under 8 KiB durable random overwrites of incompressible data",
	[]string{"Usable", "Full", "Overwrites before", "While one drive is rebuilt", "Longest write", "Rebuilt in"}, measureBrim)

func measureBrim(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error {
	srv, err := server.Start(ctx, s, twelveDrives(times), experiment.MinVolume)
	if err != nil {
		return err
	}
	defer srv.Stop()
	const overhead = 1.0115 // of incompressible blocks, for their fingerprints, directories and maps
	w := overwrites
	w.Data = load.Noise
	v, err := fillTo(ctx, srv, 0.97, w, 1/overhead)
	if err != nil {
		return err
	}
	full, err := srv.Array.Array(ctx)
	whole, runErr := v.RunFor(ctx, w, 2*s.Duration)
	_, swapErr := swapOut(ctx, srv, 0)
	begin := time.Now()
	if err = errors.Join(err, runErr, swapErr, srv.Array.Restart(ctx)); err != nil {
		return err
	}
	var elapsed time.Duration
	run, err := untilHealthy(ctx, srv, v, &w, func(harness.Array) error { elapsed = time.Since(begin); return nil })
	if err != nil {
		return err
	}
	results.AddRow(report.Mebibytes(full.UsableBytes), fullness(full), load.FormatRate(w, whole.Rate()), load.FormatRate(w, run.Rate()),
		report.Millis(run.MillisAt(1)), report.Seconds(elapsed))
	_, err = v.Transfer(ctx, load.Workload{Size: 1 << 20, Depth: 8}, v.Size)
	return err
}
