package server

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
)

const VolumeName = "bench"

// Basalt starts `basalt serve` with the given flags.
func Basalt(flags ...string) Starter {
	return func(ctx context.Context, s *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error) {
		return startBasalt(ctx, s, "Basalt", "", dir, size, flags...)
	}
}

// WithSettings changes an array's settings before anything is written to it.
func WithSettings(run Starter, settings harness.Object) Starter {
	return then(run, func(ctx context.Context, array *harness.Server) error { return array.Set(ctx, settings) })
}

// Encrypted encrypts an array before anything is written to it.
func Encrypted(run Starter) Starter {
	return then(run, func(ctx context.Context, array *harness.Server) error {
		_, err := array.RunJob(ctx, http.MethodPost, "/array/encrypt", harness.Object{"passphrase": rand.Text()})
		return err
	})
}

func then(run Starter, prepare func(context.Context, *harness.Server) error) Starter {
	return func(ctx context.Context, s *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error) {
		srv, disk, err := run(ctx, s, dir, size)
		if err != nil {
			return nil, disk, err
		}
		if err = prepare(ctx, srv.Array); err != nil {
			srv.Stop()
		}
		return srv, disk, err
	}
}

// startBasalt takes an empty program for this tree's.
func startBasalt(ctx context.Context, s *experiment.Settings, name, program, dir string, size int64, flags ...string) (*Server, harness.Disk, error) {
	array, err := harness.StartProgram(ctx, program, dir, append(driveFlags(s), flags...)...)
	if err != nil {
		return nil, harness.Disk{}, err
	}
	disk, err := array.Provision(ctx, VolumeName, size)
	if err != nil {
		array.Kill()
		return nil, harness.Disk{}, err
	}
	return &Server{Name: name, pid: array.PID, Array: array, Stop: array.Kill, inMemory: s.InMemory}, disk, nil
}

// AddVolume gives Basalt another volume.
func (s *Server) AddVolume(ctx context.Context, name string, size int64) (*load.Volume, error) {
	disk, err := s.Array.Provision(ctx, name, size)
	return load.NewVolume(disk, size), err
}

// During runs work, and returns Basalt's status before and after it.
func (s *Server) During(ctx context.Context, work func() error) (before, after harness.Array, err error) {
	if before, err = s.Array.Array(ctx); err == nil {
		err = work()
	}
	if err == nil {
		after, err = s.Array.Array(ctx)
	}
	return before, after, err
}

// Weigh is Measure, and for Basalt also finds what became of the bytes that were written.
func (s *Server) Weigh(ctx context.Context, w load.Workload, duration time.Duration) (run stats.Sample, err error) {
	if s.Array == nil || w.Writes == 0 {
		return s.Measure(ctx, w, duration)
	}
	if err := s.populate(); err != nil {
		return run, err
	}
	before, after, err := s.During(ctx, func() (err error) {
		run, err = s.Measure(ctx, w, duration)
		return err
	})
	written, stored := float64(after.HostWrittenBytes-before.HostWrittenBytes), after.ReducedWrittenBytes-before.ReducedWrittenBytes
	if stored == 0 && after.Collections == before.Collections { // the first release has no such count, but its garbage counts as stored
		stored = after.StoredBytes - before.StoredBytes
	}
	if run.Bytes.Amplification = float64(after.DriveWrittenBytes-before.DriveWrittenBytes) / written; stored > 0 {
		run.Bytes.Reduction = written / float64(stored)
	}
	return run, err
}

// UnderEach runs a workload under each value of a setting in turn, and leaves out the start of every run.
func (s *Server) UnderEach(ctx context.Context, o *experiment.Settings, w load.Workload, warmUp time.Duration, setting string, values ...string) ([][]stats.Sample, error) {
	samples := make([][]stats.Sample, len(values))
	for round := range o.Rounds {
		for turn := range values {
			i := (round + turn) % len(values)
			if err := errors.Join(s.populate(), s.Array.Set(ctx, harness.Object{setting: values[i]})); err != nil {
				return nil, err
			}
			run, err := s.Volume.RunFor(ctx, w, warmUp+o.Duration)
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], run.Between(warmUp, warmUp+o.Duration))
		}
	}
	return samples, nil
}

func (s *Server) WriteBack(ctx context.Context, volume string) error {
	return s.Array.Do(ctx, http.MethodPatch, "/volumes/"+volume, harness.Object{"write_cache": "back"}, nil)
}
