package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	gib = 1 << 30
	// The sizes that scale compares, and the memory that it gives both.
	smallScale, largeScale = 3 * gib, 30 * gib
	scaleMemory            = 512 << 20
	// overwritten is the same at both sizes, and enough for several collections at either.
	overwritten = 18 * gib
)

// scale shows what must not grow with the amount stored.
func scale(ctx context.Context, s *settings) error {
	results := table{{"Unique data", "Peak memory", "Allowed", "Start after kill -9", "First 3 GiB again", "Collector's work per GiB overwritten"}}
	for _, size := range []int64{smallScale, largeScale} {
		if !s.Rows.MatchString(fmt.Sprintf("scale-%dg", size/gib)) {
			continue
		}
		srv, err := startFilled(ctx, s, basalt("--memory", fmt.Sprint(scaleMemory)), size, files)
		if err != nil {
			return err
		}
		err = measureScale(ctx, srv, &results)
		if srv.stop(); err != nil {
			return fmt.Errorf("at %d GiB: %w", size/gib, err)
		}
	}
	if len(results) > 1 {
		fmt.Printf("\nWith --memory %dMiB\n\n%s", scaleMemory>>20, results)
	}
	return nil
}

func measureScale(ctx context.Context, srv *server, results *table) error {
	size := srv.volume.size
	filled, err := srv.array.Array(ctx)
	if err != nil {
		return err
	}
	peak, startUp, err := crashUnderLoad(ctx, srv)
	if err != nil {
		return err
	}
	again, err := srv.addVolume(ctx, "again", smallScale)
	if err != nil {
		return err
	}
	before, after, err := srv.during(ctx, func() error { return settled(srv, again.fill(ctx, files)) })
	if err != nil {
		return err
	}
	deduplicated := 1 - float64(after.StoredBytes-before.StoredBytes)/(float64(filled.StoredBytes)*smallScale/float64(size))

	before, after, err = srv.during(ctx, func() error {
		if err := srv.array.Purge(ctx, "again"); err != nil {
			return err
		}
		_, err := srv.volume.transfer(ctx, workload{size: 1 << 20, depth: 8, writes: 1, random: true}, overwritten)
		return settled(srv, err)
	})
	secondPeak, peakErr := srv.peakMemory()
	if err := errors.Join(err, peakErr); err != nil {
		return err
	}
	work := (after.CollectionSeconds - before.CollectionSeconds) / (overwritten / gib)
	results.row(fmt.Sprint(size/gib, " GiB"), mebibytes(max(peak, secondPeak)), mebibytes(scaleMemory+size/realdata.BlockSize),
		fmt.Sprintf("%.2f s", startUp.Seconds()), fmt.Sprintf("%.1f%% deduplicated", 100*deduplicated),
		fmt.Sprintf("%.0f ms, in %d cycles", 1e3*work, after.Collections-before.Collections))
	return nil
}

func settled(srv *server, err error) error {
	if err == nil {
		_, err = srv.settle()
	}
	return err
}

// crashUnderLoad reads all over the volume, so that every cache is full, and kills the server
// amid small writes to another, so that the journal is.
func crashUnderLoad(ctx context.Context, srv *server) (peak int64, startUp time.Duration, err error) {
	const loadTime = 5 * time.Second
	scratch, err := srv.addVolume(ctx, "scratch", minVolume)
	if err != nil {
		return 0, 0, err
	}
	if _, err := srv.volume.runFor(ctx, workload{size: 64 << 10, depth: 32, random: true}, loadTime); err != nil {
		return 0, 0, err
	}
	writes := workload{size: 8 << 10, depth: 32, writes: 1, random: true, data: noise}
	killed := false
	_, failure := scratch.drive(ctx, writes, func(_ int, elapsed time.Duration) bool {
		if elapsed > loadTime && !killed {
			peak, err = srv.peakMemory()
			srv.array.Kill()
			killed = true
		}
		return !killed
	})
	if !killed || err != nil {
		return 0, 0, errors.Join(failure, err)
	}
	begin := time.Now()
	err = srv.array.Restart(ctx)
	return peak, time.Since(begin), err
}
