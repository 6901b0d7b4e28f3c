package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

// smallMemory keeps the cache far smaller than even the small volumes here.
const smallMemory = "256MiB"

// ageing overwrites an array at random, with five times what it can hold.
var ageing = atTwoSizes("ageing", "1 MiB sequential reads after 8 KiB random overwrites",
	[]string{"Usable", "Capacities written", "Full", "Rate", "Of fresh", "Drive reads per MiB", "Rows per GiB stored"}, measureAgeing)

func measureAgeing(ctx context.Context, s *settings, times int64, results *table) error {
	const capacities, compression = 5, 2.3
	srv, err := start(ctx, s, basalt("--drive-size", fmt.Sprint(256*mib*times), "--memory", smallMemory), minVolume)
	if err != nil {
		return err
	}
	defer srv.stop()
	v, err := srv.fillTo(ctx, 0.6, overwrites, compression)
	if err = errors.Join(err, srv.writeBack(ctx, "filling")); err != nil {
		return err
	}
	reads, fresh := workload{size: 1 << 20, depth: 8}, 0.0
	for written := range capacities + 1 {
		var runs []sample
		before, after, err := srv.during(ctx, func() error {
			for range s.Rounds {
				run, err := v.transfer(ctx, reads, min(v.size, gib))
				if runs = append(runs, run); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		rate := median(runs, sample.rate)
		if written == 0 {
			fresh = rate
		}
		results.row(mebibytes(after.UsableBytes), written, fullness(after), formatRate(reads, rate), share(rate/fresh),
			(after.DriveReads-before.DriveReads)/int64(s.Rounds*len(runs[0].timings)), after.Containers*gib/after.StoredBytes)
		if progress("ageing: %v", (*results)[len(*results)-1]); written < capacities {
			_, err = v.transfer(ctx, overwrites, int64(compression*float64(after.UsableBytes)))
		}
		if err = settled(srv, err); err != nil {
			return err
		}
	}
	if s.Profiles == "" {
		return nil
	}
	_, err = srv.profile(ctx, s, "ageing", func() (sample, error) { return v.runFor(ctx, reads, s.Duration) })
	return err
}

// surfacing reads data at random that has been compressed deep.
var surfacing = atTwoSizes("deep", "4 KiB random reads of data that has been compressed deep",
	[]string{"Volume", "Fresh", "In the first second", "Back at 80% after", "Then", "Stored at: fresh", "Deep", "Afterwards"}, measureSurfacing)

func measureSurfacing(ctx context.Context, s *settings, times int64, results *table) error {
	const aim, limit = 0.8, 2 * time.Minute
	srv, err := startFilled(ctx, s, basalt("--memory", smallMemory), 400*mib*times, files)
	if err != nil {
		return err
	}
	defer srv.stop()
	reads := workload{size: 4 << 10, depth: 32, random: true}
	rate := func(duration time.Duration) float64 {
		run, runErr := srv.volume.runFor(ctx, reads, duration)
		err = errors.Join(err, runErr)
		return run.rate()
	}
	fresh := rate(2 * s.Duration)
	shallow, deep, jobErr := srv.during(ctx, func() error {
		_, err := srv.array.RunJob(ctx, http.MethodPost, "/array/collect", harness.Object{"deep": true})
		return errors.Join(err, srv.array.Stop(), srv.array.Restart(ctx)) // which forgets the reads so far
	})
	begin, first := time.Now(), rate(time.Second)
	for now := first; err == nil && time.Since(begin) < limit && now < aim*fresh; {
		now = rate(2 * time.Second)
	}
	back, then := time.Since(begin), rate(2*s.Duration)
	after, statusErr := srv.array.Array(ctx)
	results.row(mebibytes(srv.volume.size), formatRate(reads, fresh), share(first/fresh), seconds(back), share(then/fresh),
		ratio(shallow.ReductionRatio), ratio(deep.ReductionRatio), ratio(after.ReductionRatio))
	return errors.Join(err, jobErr, statusErr)
}
