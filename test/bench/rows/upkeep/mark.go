package upkeep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

const leafSpan = 2 * mib

// Marking overwrites an array that is 75% full, and has a huge map to mark before it can free anything.
var Marking = atTwoSizes("mark", "8 KiB durable random overwrites at 75% full, beside a sparse map",
	[]string{"Map", "When", "Rate", "p99", "Longest write", "Marks", "Processor seconds per TiB", "Drive reads per TiB"}, measureMarks)

func measureMarks(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error {
	size := 4 * tib * times / 10 / leafSpan * leafSpan
	srv, err := server.Start(ctx, s, server.Basalt("--drive-size", "1GiB"), experiment.MinVolume)
	if err != nil {
		return err
	}
	defer srv.Stop()
	if err := mapSparsely(ctx, srv, size); err != nil {
		return err
	}
	name, tibs := fmt.Sprintf("%.1f TiB", float64(size)/tib), float64(size)/tib
	cpu, reads, err := markCold(ctx, srv)
	if err != nil {
		return err
	}
	results.AddRow(name, "Idle, after a restart", "", "", "", 1, report.Ratio(cpu.Seconds()/tibs), int(float64(reads)/tibs))

	w := overwrites
	w.Data = load.Noise
	v, err := fillTo(ctx, srv, 0.75, w, 1)
	for _, phase := range []struct {
		name  string
		begin func() error
	}{
		{"Running", func() error { return nil }},
		{"After a restart", func() error { return errors.Join(srv.Array.Stop(), srv.Array.Restart(ctx)) }},
		{"After kill -9", func() error { srv.Array.Kill(); return srv.Array.Restart(ctx) }},
	} {
		if err = errors.Join(err, phase.begin()); err != nil {
			return err
		}
		var run stats.Sample
		before, after, err := srv.During(ctx, func() (err error) {
			run, err = v.RunFor(ctx, w, 5*s.Duration)
			return err
		})
		if err != nil {
			return err
		}
		results.AddRow(name, phase.name, load.FormatRate(w, run.Rate()), report.Millis(run.P99Millis()), report.Millis(run.MillisAt(1)),
			after.Collections-before.Collections, "", "")
	}
	return nil
}

// markCold returns what the whole process spends from the request for a collection until its mark has ended.
func markCold(ctx context.Context, srv *server.Server) (cpu time.Duration, reads int64, err error) {
	const poll = 20 * time.Millisecond
	if err := server.Settled(srv, errors.Join(srv.Array.Stop(), srv.Array.Restart(ctx))); err != nil {
		return 0, 0, err
	}
	before, err := srv.Array.Array(ctx)
	began, cpuErr := srv.CPU()
	var job harness.Job
	err = errors.Join(err, cpuErr, srv.Array.Do(ctx, http.MethodPost, "/array/collect", harness.Object{}, &job))
	now := before
	for ; err == nil && now.MarkSeconds == before.MarkSeconds; now, err = srv.Array.Array(ctx) {
		time.Sleep(poll)
	}
	ended, cpuErr := srv.CPU()
	for err = errors.Join(err, cpuErr); err == nil && job.State == "running"; time.Sleep(poll) {
		err = srv.Array.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)
	}
	return ended - began, now.DriveReads - before.DriveReads, err
}

// mapSparsely adds a volume with one block in each leaf of its map. There are few different blocks, so it stores little but the map.
func mapSparsely(ctx context.Context, srv *server.Server, size int64) error {
	disk, err := srv.Array.Provision(ctx, "sparse", size)
	if err = errors.Join(err, srv.WriteBack(ctx, "sparse")); err != nil {
		return err
	}
	return load.WriteSparsely(ctx, disk, size, leafSpan)
}
