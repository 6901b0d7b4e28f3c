package main

import (
	"context"
	"fmt"
	"slices"
)

// blockRows are run in this order, on the same volumes. Sizes are whole blocks.
var blockRows = []workload{
	{name: "random-read-4k", size: 4 << 10, depth: 32, random: true},
	{name: "random-write-8k", size: 8 << 10, depth: 32, random: true, writes: 1},
	{name: "sequential-write-1m", size: 1 << 20, depth: 8, writes: 1},
	{name: "sequential-read-1m", size: 1 << 20, depth: 8},
}

func besideTgt(ctx context.Context, s *settings) error {
	rows := slices.DeleteFunc(slices.Clone(blockRows), func(w workload) bool { return !s.Rows.MatchString(w.name) })
	if len(rows) == 0 {
		return nil
	}
	var servers []*server
	var names []string
	for _, name := range s.Servers {
		srv, err := startFilled(ctx, s, starters[name], int64(s.Size), files)
		if err != nil {
			return err
		}
		defer srv.stop()
		servers, names = append(servers, srv), append(names, srv.name)
	}
	results := newTable(names)
	for _, w := range rows {
		samples, err := alternate(ctx, s, servers, w)
		if err != nil {
			return err
		}
		results.add(w, samples)
	}
	fmt.Printf("\niSCSI on loopback, volumes of %d MiB, medians of %d runs of %v\n\n%s", s.Size>>20, s.Rounds, s.Duration, results)
	return nil
}

// alternate runs the servers in turn, and lets a different one start each round, so that a
// machine whose speed drifts favours neither. It returns each server's samples.
func alternate(ctx context.Context, s *settings, servers []*server, w workload) ([][]sample, error) {
	samples := make([][]sample, len(servers))
	for round := range s.Rounds {
		for turn := range servers {
			i := (round + turn) % len(servers)
			result, err := servers[i].measure(ctx, w, s.Duration)
			if err != nil {
				return nil, fmt.Errorf("%s on %s: %w", w.name, servers[i].name, err)
			}
			progress("%s, round %d: %s %s", w.name, round+1, servers[i].name, formatRate(w, result.rate()))
			samples[i] = append(samples[i], result)
		}
	}
	return samples, nil
}
