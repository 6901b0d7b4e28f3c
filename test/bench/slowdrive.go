package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	slowDelay   = 20 * time.Millisecond
	slowReaders = 4
)

// A sluggish drive holds each request back while it is told to.
type sluggish struct {
	drive.Drive
	slow atomic.Bool
}

func (d *sluggish) Start(r *drive.Request) {
	if !d.slow.Load() {
		d.Drive.Start(r)
		return
	}
	time.AfterFunc(slowDelay, func() {
		d.Drive.Start(r)
		d.Kick()
	})
}

// slowDrive runs the engine in this process, since a file cannot be made slow from outside.
func slowDrive(ctx context.Context, s *settings) error {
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
		if drives[i], err = drive.Create(filepath.Join(dir, fmt.Sprint(i)), gib); err != nil {
			return err
		}
		defer drives[i].Close()
	}
	victim := &sluggish{Drive: drives[0]}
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

func compareSlow(ctx context.Context, s *settings, e *engine.Engine, victim *sluggish) error {
	stream, err := realdata.New(files)
	if err != nil {
		return err
	}
	m, err := filledMap(e, stream)
	if err != nil {
		return err
	}
	var runs [2][]sample
	for turn := range 2 * s.Rounds {
		victim.slow.Store(turn%2 == 1) // so each slow run includes the finding out
		run, err := readAtRandom(ctx, m, stream, s.Duration)
		if err != nil {
			return err
		}
		runs[turn%2] = append(runs[turn%2], run)
	}
	results := table{{"Drives", "Rate", "Median", "p99", "Ratio"}}
	for i, name := range []string{"All well", fmt.Sprint("One ", slowDelay, " slower")} {
		p99 := median(runs[i], sample.p99Millis)
		results.row(name, formatRate(workload{random: true}, median(runs[i], sample.rate)), micros(median(runs[i], sample.medianMillis)),
			micros(p99), ratio(p99/median(runs[0], sample.p99Millis)))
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
	for offset := int64(0); offset < gib && err == nil; offset += int64(len(data)) {
		stream.Fill(data, offset)
		err = m.Write(data, offset, false)
	}
	if err == nil {
		err = m.Flush()
	}
	return m, err
}

func readAtRandom(ctx context.Context, m *engine.Map, stream *realdata.Stream, duration time.Duration) (sample, error) {
	var readers errgroup.Group
	var timings [slowReaders][]timing
	begin := time.Now()
	for i := range timings {
		readers.Go(func() error {
			for block := make([]byte, engine.BlockSize); time.Since(begin) < duration && ctx.Err() == nil; {
				offset, due := rand.Int64N(gib/engine.BlockSize)*engine.BlockSize, time.Since(begin)
				err := m.Read(block, offset)
				timings[i] = append(timings[i], timing{due, time.Since(begin) - due})
				if err = errors.Join(err, stream.Verify(block, offset)); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	err := readers.Wait()
	return sample{timings: slices.Concat(timings[:]...), elapsed: time.Since(begin)}, err
}
