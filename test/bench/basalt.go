package main

import (
	"context"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const benchVolume = "bench"

// basalt starts `basalt serve` with the given flags.
func basalt(flags ...string) starter {
	return func(ctx context.Context, _ *settings, dir string, size int64) (*server, harness.Disk, error) {
		array, err := harness.Start(ctx, dir, flags...)
		if err != nil {
			return nil, harness.Disk{}, err
		}
		disk, err := array.Provision(ctx, benchVolume, size)
		if err != nil {
			array.Kill()
			return nil, harness.Disk{}, err
		}
		return &server{name: "Basalt", pid: array.PID, array: array, stop: array.Kill}, disk, nil
	}
}

// addVolume gives Basalt another volume.
func (s *server) addVolume(ctx context.Context, name string, size int64) (*volume, error) {
	disk, err := s.array.Provision(ctx, name, size)
	return newVolume(disk, size), err
}

// during runs work, and returns Basalt's status before and after it.
func (s *server) during(ctx context.Context, work func() error) (before, after harness.Array, err error) {
	if before, err = s.array.Array(ctx); err == nil {
		err = work()
	}
	if err == nil {
		after, err = s.array.Array(ctx)
	}
	return before, after, err
}

// underEach runs a workload under each value of a setting in turn, and leaves out the start of every run.
func (s *server) underEach(ctx context.Context, o *settings, w workload, warmUp time.Duration, setting string, values ...string) ([][]sample, error) {
	samples := make([][]sample, len(values))
	for round := range o.Rounds {
		for turn := range values {
			i := (round + turn) % len(values)
			if err := s.array.Set(ctx, harness.Object{setting: values[i]}); err != nil {
				return nil, err
			}
			run, err := s.volume.runFor(ctx, w, warmUp+o.Duration)
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], run.between(warmUp, warmUp+o.Duration))
		}
	}
	return samples, nil
}
