package manage

import (
	"context"
	"fmt"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

const cachedVolume = 256 << 20

var cachedReads = load.Workload{Name: "manage-counters", Size: 4 << 10, Depth: 32, Random: true}

// Counters measures cached reads on an array where every volume and host is in use. Beside a commit that
// counted less, given by --against, that is what the counting costs.
func Counters(ctx context.Context, s *experiment.Settings) error {
	if !s.Rows.MatchString(cachedReads.Name) {
		return nil
	}
	starters := []server.Starter{server.Basalt()}
	if s.Against != "" {
		starters = append(starters, server.Earlier(s.Against))
	}
	var servers []*server.Server
	for _, run := range starters {
		srv, err := server.StartFilled(ctx, s, run, cachedVolume, load.Files)
		if err != nil {
			return err
		}
		defer srv.Stop()
		if _, err = populate(ctx, &srv.Array.Client); err == nil {
			_, err = srv.Volume.Transfer(ctx, cachedReads, 2*cachedVolume)
		}
		if err = server.Settled(srv, err); err != nil {
			return err
		}
		servers = append(servers, srv)
	}
	samples := make([][]stats.Sample, len(servers))
	for turn := range s.Rounds * len(servers) {
		i := (turn + turn/len(servers)) % len(servers) // a different one starts each round
		sample, err := measureBusy(ctx, s, servers[i])
		if err != nil {
			return err
		}
		report.Progress("%s: %.0f IOPS, %.2f µs of CPU each", servers[i].Name, sample.Rate(), sample.CPUMicros())
		samples[i] = append(samples[i], sample)
	}
	results := report.Table{{"Server", "IOPS", "CPU/op, µs", "Basalt's IOPS beside it", "Basalt's CPU/op beside it"}}
	for i, srv := range servers {
		beside := func(of func(stats.Sample) float64) string {
			return fmt.Sprintf("%+.1f%%", 100*(stats.Median(samples[0], of)/stats.Median(samples[i], of)-1))
		}
		results.AddRow(srv.Name, fmt.Sprintf("%.0f", stats.Median(samples[i], stats.Sample.Rate)),
			fmt.Sprintf("%.2f", stats.Median(samples[i], stats.Sample.CPUMicros)), beside(stats.Sample.Rate), beside(stats.Sample.CPUMicros))
	}
	fmt.Printf("\nCached reads of 4 KiB, with %d volumes and %d hosts in use\n\n%s", managedVolumes, managedHosts, results)
	return nil
}

// measureBusy leaves out the hosts' connecting, and does not wait for an idle server, which there will not be.
func measureBusy(ctx context.Context, s *experiment.Settings, srv *server.Server) (sample stats.Sample, err error) {
	err = whileBusy(ctx, srv.Array, func() error {
		before, err := srv.CPU()
		if err != nil {
			return err
		}
		sample, err = srv.Profile(ctx, s, cachedReads.Name+"-"+srv.Name, func() (stats.Sample, error) { return srv.Volume.RunFor(ctx, cachedReads, s.Duration) })
		if err != nil {
			return err
		}
		after, err := srv.CPU()
		sample.CPU = after - before
		return err
	})
	return sample, err
}
