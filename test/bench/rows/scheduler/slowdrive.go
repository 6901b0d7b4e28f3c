package scheduler

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/bench/drivemodel"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	slowReaders = 4
	// slowSize is that of each drive, and of what is read.
	slowSize = 1 << 30
)

// slowDrive runs the engine in this process, since a file cannot be made slow from outside.
func slowDrive(ctx context.Context, s *experiment.Settings) error {
	if err := os.MkdirAll(s.Dir, 0o750); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(s.Dir, "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	drives := make([]drive.Drive, 6)
	for i := range drives {
		if drives[i], err = drive.Create(filepath.Join(dir, fmt.Sprint(i)), slowSize); err != nil {
			return err
		}
		defer drives[i].Close()
	}
	victim := &drivemodel.Sluggish{Drive: drives[0]}
	drives[0] = victim
	if err := engine.Format(drives, engine.FormatOptions{Parity: 2}); err != nil {
		return err
	}
	e, err := engine.Open(drives, engine.Options{Memory: 256 << 20})
	if err != nil {
		return err
	}
	return errors.Join(compareSlow(ctx, s, e, victim), e.Close())
}

func compareSlow(ctx context.Context, s *experiment.Settings, e *engine.Engine, victim *drivemodel.Sluggish) error {
	stream, err := realdata.New(load.Files)
	if err != nil {
		return err
	}
	m, err := filledMap(e, stream)
	if err != nil {
		return err
	}
	var runs [2][]stats.Sample
	for turn := range 2 * s.Rounds {
		victim.Slow.Store(turn%2 == 1) // so each slow run includes the finding out
		run, err := readAtRandom(ctx, m, stream, s.Duration)
		if err != nil {
			return err
		}
		runs[turn%2] = append(runs[turn%2], run)
	}
	results := report.Table{{"Drives", "Rate", "Median", "p99", "Ratio"}}
	for i, name := range []string{"All well", fmt.Sprint("One ", drivemodel.SlowDelay, " slower")} {
		p99 := stats.Median(runs[i], stats.Sample.P99Millis)
		results.AddRow(name, load.FormatRate(load.Workload{Random: true}, stats.Median(runs[i], stats.Sample.Rate)), report.Micros(stats.Median(runs[i], stats.Sample.MedianMillis)),
			report.Micros(p99), report.Ratio(p99/stats.Median(runs[0], stats.Sample.P99Millis)))
	}
	fmt.Printf("\n4 KiB random reads, %d at a time, on six real files\n\n%s", slowReaders, results)
	return nil
}

func filledMap(e *engine.Engine, stream *realdata.Stream) (m *engine.Map, err error) {
	var id engine.MapID
	if err = e.Update(func(t *engine.Txn) error { id = t.CreateMap(1); return nil }); err == nil {
		m, err = e.Map(id)
	}
	data := make([]byte, 1<<20)
	for offset := int64(0); offset < slowSize && err == nil; offset += int64(len(data)) {
		stream.Fill(data, offset)
		err = m.Write(data, offset, false)
	}
	if err == nil {
		err = m.Flush()
	}
	return m, err
}

func readAtRandom(ctx context.Context, m *engine.Map, stream *realdata.Stream, duration time.Duration) (stats.Sample, error) {
	var readers errgroup.Group
	var timings [slowReaders][]stats.Timing
	begin := time.Now()
	for i := range timings {
		readers.Go(func() error {
			for block := make([]byte, engine.BlockSize); time.Since(begin) < duration && ctx.Err() == nil; {
				offset, due := rand.Int64N(slowSize/engine.BlockSize)*engine.BlockSize, time.Since(begin)
				err := m.Read(block, offset)
				timings[i] = append(timings[i], stats.Timing{Due: due, Latency: time.Since(begin) - due})
				if err = errors.Join(err, stream.Verify(block, offset)); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	err := readers.Wait()
	return stats.Sample{Timings: slices.Concat(timings[:]...), Elapsed: time.Since(begin)}, err
}
