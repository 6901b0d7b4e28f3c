package compare

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
)

// bareLoads go straight to a file. The first fills it.
var bareLoads = []load.Workload{
	{Name: "1 MiB durable writes", Size: 1 << 20, Depth: 8, Writes: 1},
	{Name: "1 MiB reads", Size: 1 << 20, Depth: 8},
	{Name: "8 KiB durable random writes", Size: 8 << 10, Depth: 32, Random: true, Writes: 1},
	{Name: "4 KiB random reads", Size: 4 << 10, Depth: 32, Random: true},
}

const bareFileSize = 1 << 30

// measureDisk says how fast the disk is with no server in the way, since every ratio depends on that.
func measureDisk(s *experiment.Settings) (_ report.Table, err error) {
	if err := os.MkdirAll(s.Dir, 0o750); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(s.Dir, "bench")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	d, err := drive.Create(filepath.Join(dir, "bare"), bareFileSize)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	results := report.Table{{"The disk alone", "Depth", "Rate"}}
	for _, w := range bareLoads {
		rate, err := runBare(d, w, s.Duration)
		if err != nil {
			return nil, err
		}
		results.AddRow(w.Name, w.Depth, load.FormatRate(w, rate))
	}
	return results, nil
}

// runBare goes on for a while, and if it is sequential, for at least the whole file.
func runBare(d drive.Drive, w load.Workload, duration time.Duration) (rate float64, err error) {
	var (
		done    atomic.Int64
		workers errgroup.Group
	)
	verb, places, begin := drive.Read, int64(bareFileSize/w.Size), time.Now()
	if w.Writes > 0 {
		verb = drive.WriteDurable
	}
	for worker := range w.Depth {
		workers.Go(func() (err error) {
			data := buffer.Aligned(w.Size)
			_, _ = rand.NewChaCha8([32]byte{byte(worker)}).Read(data) // never fails
			for err == nil && (time.Since(begin) < duration || !w.Random && done.Load() < places) {
				place := (done.Add(1) - 1) % places
				if w.Random {
					place = rand.Int64N(places)
				}
				err = drive.Do(d, verb, place*int64(w.Size), data)
			}
			return err
		})
	}
	err = workers.Wait()
	return float64(done.Load()) / time.Since(begin).Seconds(), err
}
