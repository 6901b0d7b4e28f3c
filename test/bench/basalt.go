package main

import (
	"context"

	"github.com/basalt-storage/basalt/test/harness"
)

func startBasalt(ctx context.Context, s *settings, dir string) (*server, harness.Disk, error) {
	array, err := harness.Start(ctx, dir)
	if err != nil {
		return nil, harness.Disk{}, err
	}
	disk, err := array.Provision(ctx, "bench", int64(s.Size))
	if err != nil {
		array.Kill()
		return nil, harness.Disk{}, err
	}
	return &server{name: "Basalt", pid: array.PID(), stop: array.Kill}, disk, nil
}
