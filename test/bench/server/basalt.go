package server

import (
	"context"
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
	return func(ctx context.Context, _ *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error) {
		return startBasalt(ctx, "Basalt", "", dir, size, flags...)
	}
}

// startBasalt takes an empty program for this tree's.
func startBasalt(ctx context.Context, name, program, dir string, size int64, flags ...string) (*Server, harness.Disk, error) {
	array, err := harness.StartProgram(ctx, program, dir, flags...)
	if err != nil {
		return nil, harness.Disk{}, err
	}
	disk, err := array.Provision(ctx, VolumeName, size)
	if err != nil {
		array.Kill()
		return nil, harness.Disk{}, err
	}
	return &Server{Name: name, pid: array.PID, Array: array, Stop: array.Kill}, disk, nil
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

// UnderEach runs a workload under each value of a setting in turn, and leaves out the start of every run.
func (s *Server) UnderEach(ctx context.Context, o *experiment.Settings, w load.Workload, warmUp time.Duration, setting string, values ...string) ([][]stats.Sample, error) {
	samples := make([][]stats.Sample, len(values))
	for round := range o.Rounds {
		for turn := range values {
			i := (round + turn) % len(values)
			if err := s.Array.Set(ctx, harness.Object{setting: values[i]}); err != nil {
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
