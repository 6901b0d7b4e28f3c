package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/test/realdata"
)

var (
	halfDuplicates = realdata.Options{Seed: 2, Duplicates: 0.5}

	mixed     = workload{name: "mixed-8k", size: 8 << 10, depth: 32, random: true, writes: 0.3, data: halfDuplicates}
	loneWrite = workload{name: "lone-write-8k", size: 8 << 10, depth: 1, random: true, writes: 1, data: halfDuplicates}
)

// A suite is rows that are run in order, on the same volumes. Sizes are whole blocks.
type suite struct {
	rows []workload
	// cached volumes fit in memory, and are write-back. tgt then uses the page cache.
	cached bool
}

const cachedVolume = 512 << 20

var suites = []suite{
	{cached: true, rows: []workload{
		{name: "cached-read-4k", size: 4 << 10, depth: 32, random: true},
		{name: "lone-read-4k", size: 4 << 10, depth: 1, random: true},
		{name: "write-back-8k", size: 8 << 10, depth: 32, random: true, writes: 1, data: halfDuplicates},
	}},
	{rows: []workload{
		{name: "random-read-4k", size: 4 << 10, depth: 32, random: true},
		{name: "sequential-read-1m", size: 1 << 20, depth: 8},
		{name: "random-write-8k", size: 8 << 10, depth: 32, random: true, writes: 1, data: halfDuplicates},
		loneWrite,
		mixed,
		{name: "sequential-write-1m", size: 1 << 20, depth: 8, writes: 1, data: halfDuplicates},
		{name: "incompressible-8k", size: 8 << 10, depth: 32, random: true, writes: 1, data: noise},
		{name: "incompressible-1m", size: 1 << 20, depth: 8, writes: 1, data: noise},
		{name: "hosts-64-mixed-8k", size: 8 << 10, depth: 2, hosts: maxHosts, random: true, writes: 0.3, data: halfDuplicates},
	}},
}

func rowNamed(name string) workload {
	rows := suites[len(suites)-1].rows
	return rows[slices.IndexFunc(rows, func(w workload) bool { return w.name == name })]
}

// A comparison is the samples of each row, by contender.
type comparison struct {
	rows    []workload
	samples []map[string][]sample
	notes   []string
}

func besideTgt(ctx context.Context, s *settings) error {
	var c comparison
	for _, suite := range suites {
		if err := c.run(ctx, s, suite); err != nil {
			return err
		}
	}
	if len(c.rows) > 0 {
		fmt.Printf("\nOn loopback, volumes of %d MiB (%d when cached), medians of %d runs of %v\n", s.Large>>20, cachedVolume>>20, s.Rounds, s.Duration)
		c.print(s, overISCSI, tgtName)
		c.print(s, overNVMe, overISCSI)
	}
	for _, note := range c.notes {
		fmt.Printf("\n%s\n", note)
	}
	return nil
}

func (c *comparison) run(ctx context.Context, s *settings, suite suite) error {
	rows := slices.DeleteFunc(slices.Clone(suite.rows), func(w workload) bool { return !s.Rows.MatchString(w.name) })
	extras := slices.DeleteFunc(slices.Clone(arrayRows), func(r arrayRow) bool { return suite.cached || !s.Rows.MatchString(r.name) })
	if len(rows)+len(extras) == 0 {
		return nil
	}
	contenders, stop, err := startContenders(ctx, s, suite.cached)
	defer stop()
	if err != nil {
		return err
	}
	for _, w := range rows {
		samples, err := alternate(ctx, s, contenders, w)
		if err != nil {
			return err
		}
		c.rows, c.samples = append(c.rows, w), append(c.samples, samples)
	}
	for _, extra := range extras {
		if at := slices.IndexFunc(contenders, func(c contender) bool { return c.name == overISCSI }); at >= 0 {
			note, err := extra.run(ctx, s, contenders[at])
			if err != nil {
				return fmt.Errorf("%s: %w", extra.name, err)
			}
			c.notes = append(c.notes, note)
		}
	}
	return nil
}

// alternate runs the contenders in turn, and lets a different one start each round, so that a
// machine whose speed drifts favours none.
func alternate(ctx context.Context, s *settings, contenders []contender, w workload) (map[string][]sample, error) {
	samples := map[string][]sample{}
	for round := range s.Rounds {
		for turn := range contenders {
			c := contenders[(round+turn)%len(contenders)]
			err := c.enter(ctx)
			var result sample
			if err == nil {
				result, err = c.measureAndProfile(ctx, s, w)
			}
			if err != nil {
				return nil, fmt.Errorf("%s on %s: %w", w.name, c.name, err)
			}
			progress("%s, round %d: %s %s, %.1f µs of CPU each", w.name, round+1, c.name, formatRate(w, result.rate()), result.cpuMicros())
			samples[c.name] = append(samples[c.name], result)
		}
	}
	return samples, nil
}

// print gives one contender beside another, or alone if that was left out.
func (c *comparison) print(s *settings, first, second string) {
	if !slices.Contains(s.Servers, first) {
		return
	}
	names := slices.DeleteFunc([]string{first, second}, func(name string) bool { return !slices.Contains(s.Servers, name) })
	results := newTable(names)
	for i, w := range c.rows {
		var columns [][]sample
		for _, name := range names {
			columns = append(columns, c.samples[i][name])
		}
		results.add(w, columns)
	}
	fmt.Printf("\n%s", results)
}
