package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	// The sizes that scale compares, and the memory that it gives both.
	smallScale, largeScale = 3 * gib, 30 * gib
	scaleMemory            = 512 << 20
	// overwritten is the same at both sizes, and enough for several collections at either.
	overwritten = 18 * gib
)

// Scale shows what must not grow with the amount stored.
func Scale(ctx context.Context, s *experiment.Settings) error {
	results := report.Table{{"Unique data", "Peak memory", "Allowed", "Start after kill -9", "First 3 GiB again", "Collector's work per GiB overwritten"}}
	for _, size := range []int64{smallScale, largeScale} {
		if !s.Rows.MatchString(fmt.Sprintf("scale-%dg", size/gib)) {
			continue
		}
		srv, err := server.StartFilled(ctx, s, server.Basalt("--memory", fmt.Sprint(scaleMemory)), size, load.Files)
		if err != nil {
			return err
		}
		err = measureScale(ctx, srv, &results)
		if srv.Stop(); err != nil {
			return fmt.Errorf("at %d GiB: %w", size/gib, err)
		}
	}
	if len(results) > 1 {
		fmt.Printf("\nWith --memory %dMiB\n\n%s", scaleMemory>>20, results)
	}
	return nil
}

func measureScale(ctx context.Context, srv *server.Server, results *report.Table) error {
	size := srv.Volume.Size
	filled, err := srv.Array.Array(ctx)
	if err != nil {
		return err
	}
	peak, startUp, err := crashUnderLoad(ctx, srv)
	if err != nil {
		return err
	}
	again, err := srv.AddVolume(ctx, "again", smallScale)
	if err != nil {
		return err
	}
	before, after, err := srv.During(ctx, func() error { return server.Settled(srv, again.Fill(ctx, load.Files)) })
	if err != nil {
		return err
	}
	deduplicated := 1 - float64(after.StoredBytes-before.StoredBytes)/(float64(filled.StoredBytes)*smallScale/float64(size))

	before, after, err = srv.During(ctx, func() error {
		if err := srv.Array.Purge(ctx, "again"); err != nil {
			return err
		}
		_, err := srv.Volume.Transfer(ctx, load.Workload{Size: 1 << 20, Depth: 8, Writes: 1, Random: true}, overwritten)
		return server.Settled(srv, err)
	})
	secondPeak, peakErr := srv.PeakMemory()
	if err := errors.Join(err, peakErr); err != nil {
		return err
	}
	work := (after.CollectionSeconds - before.CollectionSeconds) / (overwritten / gib)
	results.AddRow(fmt.Sprint(size/gib, " GiB"), report.Mebibytes(max(peak, secondPeak)), report.Mebibytes(scaleMemory+size/realdata.BlockSize),
		fmt.Sprintf("%.2f s", startUp.Seconds()), fmt.Sprintf("%.1f%% deduplicated", 100*deduplicated),
		fmt.Sprintf("%.0f ms, in %d cycles", 1e3*work, after.Collections-before.Collections))
	return nil
}

// crashUnderLoad reads all over the volume, so that every cache is full, and kills the server
// amid small writes to another, so that the journal is.
func crashUnderLoad(ctx context.Context, srv *server.Server) (peak int64, startUp time.Duration, err error) {
	const loadTime = 5 * time.Second
	scratch, err := srv.AddVolume(ctx, "scratch", experiment.MinVolume)
	if err != nil {
		return 0, 0, err
	}
	if _, err := srv.Volume.RunFor(ctx, load.Workload{Size: 64 << 10, Depth: 32, Random: true}, loadTime); err != nil {
		return 0, 0, err
	}
	writes := load.Workload{Size: 8 << 10, Depth: 32, Writes: 1, Random: true, Data: load.Noise}
	killed := false
	_, failure := scratch.Drive(ctx, writes, func(_ int, elapsed time.Duration) bool {
		if elapsed > loadTime && !killed {
			peak, err = srv.PeakMemory()
			srv.Array.Kill()
			killed = true
		}
		return !killed
	})
	if !killed || err != nil {
		return 0, 0, errors.Join(failure, err)
	}
	begin := time.Now()
	err = srv.Array.Restart(ctx)
	return peak, time.Since(begin), err
}
