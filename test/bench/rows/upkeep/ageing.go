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

// smallMemory keeps the cache far smaller than even the small volumes here.
const smallMemory = "256MiB"

// Ageing overwrites an array at random, with five times what it can hold.
var Ageing = atTwoSizes("ageing", "1 MiB sequential reads after 8 KiB random overwrites",
	[]string{"Usable", "Capacities written", "Full", "Rate", "Of fresh", "Drive reads per MiB", "Rows per GiB stored"}, measureAgeing)

func measureAgeing(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error {
	const capacities, compression = 5, 2.3
	srv, err := server.Start(ctx, s, server.Basalt("--drive-size", fmt.Sprint(256*mib*times), "--memory", smallMemory), experiment.MinVolume)
	if err != nil {
		return err
	}
	defer srv.Stop()
	v, err := fillTo(ctx, srv, 0.6, overwrites, compression)
	if err = errors.Join(err, srv.WriteBack(ctx, "filling")); err != nil {
		return err
	}
	reads, fresh := load.Workload{Size: 1 << 20, Depth: 8}, 0.0
	for written := range capacities + 1 {
		var runs []stats.Sample
		before, after, err := srv.During(ctx, func() error {
			for range s.Rounds {
				run, err := v.Transfer(ctx, reads, min(v.Size, gib))
				if runs = append(runs, run); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		rate := stats.Median(runs, stats.Sample.Rate)
		if written == 0 {
			fresh = rate
		}
		results.AddRow(report.Mebibytes(after.UsableBytes), written, fullness(after), load.FormatRate(reads, rate), report.Share(rate/fresh),
			(after.DriveReads-before.DriveReads)/int64(s.Rounds*len(runs[0].Timings)), after.Containers*gib/after.StoredBytes)
		if report.Progress("ageing: %v", (*results)[len(*results)-1]); written < capacities {
			_, err = v.Transfer(ctx, overwrites, int64(compression*float64(after.UsableBytes)))
		}
		if err = server.Settled(srv, err); err != nil {
			return err
		}
	}
	if s.Profiles == "" {
		return nil
	}
	_, err = srv.Profile(ctx, s, "ageing", func() (stats.Sample, error) { return v.RunFor(ctx, reads, s.Duration) })
	return err
}

// DeepReads reads data at random that has been compressed deep.
var DeepReads = atTwoSizes("deep", "4 KiB random reads of data that has been compressed deep",
	[]string{"Volume", "Fresh", "In the first second", "Back at 80% after", "Then", "Stored at: fresh", "Deep", "Afterwards"}, measureSurfacing)

func measureSurfacing(ctx context.Context, s *experiment.Settings, times int64, results *report.Table) error {
	const aim, limit = 0.8, 2 * time.Minute
	srv, err := server.StartFilled(ctx, s, server.Basalt("--memory", smallMemory), 400*mib*times, load.Files)
	if err != nil {
		return err
	}
	defer srv.Stop()
	reads := load.Workload{Size: 4 << 10, Depth: 32, Random: true}
	rate := func(duration time.Duration) float64 {
		run, runErr := srv.Volume.RunFor(ctx, reads, duration)
		err = errors.Join(err, runErr)
		return run.Rate()
	}
	fresh := rate(2 * s.Duration)
	shallow, deep, jobErr := srv.During(ctx, func() error {
		_, err := srv.Array.RunJob(ctx, http.MethodPost, "/array/collect", harness.Object{"deep": true})
		return errors.Join(err, srv.Array.Stop(), srv.Array.Restart(ctx)) // which forgets the reads so far
	})
	begin, first := time.Now(), rate(time.Second)
	for now := first; err == nil && time.Since(begin) < limit && now < aim*fresh; {
		now = rate(2 * time.Second)
	}
	back, then := time.Since(begin), rate(2*s.Duration)
	after, statusErr := srv.Array.Array(ctx)
	results.AddRow(report.Mebibytes(srv.Volume.Size), load.FormatRate(reads, fresh), report.Share(first/fresh), report.Seconds(back), report.Share(then/fresh),
		report.Ratio(shallow.ReductionRatio), report.Ratio(deep.ReductionRatio), report.Ratio(after.ReductionRatio))
	return errors.Join(err, jobErr, statusErr)
}
