// Package compare has the main table: the same workloads on each contender in turn, which are Basalt
// over iSCSI, Basalt over NVMe/TCP, tgt, and perhaps an earlier commit. A row is a line in suites, and a
// contender is started in startContenders. The rows that only Basalt can run are in arrayRows.
package compare

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/realdata"
)

var (
	halfDuplicates = realdata.Options{Seed: 2, Duplicates: 0.5}

	mixed     = load.Workload{Name: "mixed-8k", Size: 8 << 10, Depth: 32, Random: true, Writes: 0.3, Data: halfDuplicates}
	loneWrite = load.Workload{Name: "lone-write-8k", Size: 8 << 10, Depth: 1, Random: true, Writes: 1, Data: halfDuplicates}
)

// A suite is rows that are run in order, on the same volumes. Sizes are whole blocks.
type suite struct {
	rows []load.Workload
	// cached volumes fit in memory, and are write-back. tgt then uses the page cache.
	cached bool
}

const cachedVolume = 512 << 20

var suites = []suite{
	{cached: true, rows: []load.Workload{
		{Name: "cached-read-4k", Size: 4 << 10, Depth: 32, Random: true},
		{Name: "lone-read-4k", Size: 4 << 10, Depth: 1, Random: true},
		{Name: "write-back-8k", Size: 8 << 10, Depth: 32, Random: true, Writes: 1, Data: halfDuplicates},
	}},
	{rows: []load.Workload{
		{Name: "random-read-4k", Size: 4 << 10, Depth: 32, Random: true},
		{Name: "sequential-read-1m", Size: 1 << 20, Depth: 8},
		{Name: "random-write-8k", Size: 8 << 10, Depth: 32, Random: true, Writes: 1, Data: halfDuplicates},
		loneWrite,
		mixed,
		{Name: "sequential-write-1m", Size: 1 << 20, Depth: 8, Writes: 1, Data: halfDuplicates},
		{Name: "incompressible-8k", Size: 8 << 10, Depth: 32, Random: true, Writes: 1, Data: load.Noise},
		{Name: "incompressible-1m", Size: 1 << 20, Depth: 8, Writes: 1, Data: load.Noise},
		{Name: "hosts-64-mixed-8k", Size: 8 << 10, Depth: 2, Hosts: maxHosts, Random: true, Writes: 0.3, Data: halfDuplicates},
	}},
}

func rowNamed(name string) load.Workload {
	rows := suites[len(suites)-1].rows
	return rows[slices.IndexFunc(rows, func(w load.Workload) bool { return w.Name == name })]
}

// A comparison is the samples of each row, by contender.
type comparison struct {
	rows      []load.Workload
	samples   []map[string][]stats.Sample
	notes     []string
	knowsDisk bool
}

func Run(ctx context.Context, s *experiment.Settings) error {
	var c comparison
	for _, suite := range suites {
		if err := c.run(ctx, s, suite); err != nil {
			return err
		}
	}
	if len(c.rows) > 0 {
		fmt.Printf("\nOn loopback, volumes of %d MiB (%d when cached), medians of %d runs of %v\n", s.Large>>20, cachedVolume>>20, s.Rounds, s.Duration)
		c.print(s, experiment.ISCSI, experiment.Tgt)
		c.print(s, experiment.NVMe, experiment.ISCSI)
		if s.Against != "" {
			c.print(s, experiment.ISCSI, s.Against)
		}
		c.print(s, experiment.Full, cmp.Or(s.Against, experiment.ISCSI))
		c.print(s, experiment.Encrypted, experiment.ISCSI)
	}
	for _, note := range c.notes {
		fmt.Printf("\n%s\n", note)
	}
	return nil
}

func (c *comparison) run(ctx context.Context, s *experiment.Settings, suite suite) error {
	rows := slices.DeleteFunc(slices.Clone(suite.rows), func(w load.Workload) bool { return !s.Rows.MatchString(w.Name) })
	extras := slices.DeleteFunc(slices.Clone(arrayRows), func(r arrayRow) bool { return suite.cached || !s.Rows.MatchString(r.name) })
	if len(rows)+len(extras) == 0 {
		return nil
	}
	if !c.knowsDisk {
		disk, err := measureDisk(s)
		if err != nil {
			return fmt.Errorf("measuring the disk: %w", err)
		}
		c.knowsDisk = true
		fmt.Printf("\n%s", disk)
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
		if at := slices.IndexFunc(contenders, func(c contender) bool { return c.name == experiment.ISCSI }); at >= 0 {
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
func alternate(ctx context.Context, s *experiment.Settings, contenders []contender, w load.Workload) (map[string][]stats.Sample, error) {
	samples := map[string][]stats.Sample{}
	for round := range s.Rounds {
		for turn := range contenders {
			c := contenders[(round+turn)%len(contenders)]
			err := c.enter(ctx)
			var result stats.Sample
			if err == nil {
				result, err = c.measureAndProfile(ctx, s, w)
			}
			if err != nil {
				return nil, fmt.Errorf("%s on %s: %w", w.Name, c.name, err)
			}
			report.Progress("%s, round %d: %s %s, %.1f µs of CPU each", w.Name, round+1, c.name, load.FormatRate(w, result.Rate()), result.CPUMicros())
			samples[c.name] = append(samples[c.name], result)
		}
	}
	return samples, nil
}

// print gives one contender beside another, or alone if that was left out.
func (c *comparison) print(s *experiment.Settings, first, second string) {
	if !s.Contends(first) {
		return
	}
	names := slices.DeleteFunc([]string{first, second}, func(name string) bool { return !s.Contends(name) })
	results := newTable(names)
	for i, w := range c.rows {
		var columns [][]stats.Sample
		for _, name := range names {
			columns = append(columns, c.samples[i][name])
		}
		addComparison(&results, w, columns)
	}
	fmt.Printf("\n%s", results)
}
