// Package memcached has the rows memcached-*, on Basalt's caches beside memcached in RAM and with extstore.
package memcached

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/keyload"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/bench/wire"
	"github.com/basalt-storage/basalt/test/harness"
)

type row struct {
	name string
	run  experiment.Func
}

var rows = []row{
	{"memcached-get-4k", besideMemcached(4<<10, false)},
	{"memcached-get-100", besideMemcached(100, false)},
	{"memcached-get-256k", besideMemcached(256<<10, false)},
	{"memcached-set-4k", besideMemcached(4<<10, true)},
	{"memcached-set-100", besideMemcached(100, true)},
	{"memcached-set-256k", besideMemcached(256<<10, true)},
	{"memcached-direct", directTransfer},
	{"memcached-drives", fromTheDrives},
	{"memcached-steady", steadyState},
	{"memcached-keys", tenMillionKeys},
}

// Run works in a network namespace, so that it can choose TCP's congestion control. BBR paces even loopback, with costly timers.
func Run(ctx context.Context, s *experiment.Settings) error {
	wanted := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !s.Rows.MatchString(r.name) })
	if len(wanted) == 0 {
		return nil
	}
	if !wire.Isolated() {
		return wire.Isolate(ctx, "memcached")
	}
	if err := wire.RaiseLoopback(); err != nil {
		return err
	}
	if err := errors.Join(wire.ControlLoopback(s.LinkTCP), os.MkdirAll(s.Dir, 0o750)); err != nil {
		return err
	}
	for _, r := range wanted {
		fmt.Printf("\n%s: ", r.name)
		if err := r.run(ctx, s); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	return nil
}

// runTime keeps these many rows to a few minutes.
func runTime(s *experiment.Settings) time.Duration { return s.Duration / 5 }

// inTurn has each contender make a run in each round, and a different one start it.
func inTurn(s *experiment.Settings, contenders int, run func(contender int) (keyload.Sample, error)) ([]keySamples, error) {
	samples := make([]keySamples, contenders)
	for round := range s.Rounds {
		for turn := range contenders {
			i := (round + turn) % contenders
			result, err := run(i)
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], result)
		}
	}
	return samples, nil
}

type keySamples []keyload.Sample

func (k keySamples) median(of func(stats.Sample) float64) float64 {
	plain := make([]stats.Sample, len(k))
	for i, s := range k {
		plain[i] = s.Sample
	}
	return stats.Median(plain, of)
}

func (k keySamples) rate() string { return fmt.Sprintf("%.0f", k.median(stats.Sample.Rate)) }
func (k keySamples) cpu() string  { return fmt.Sprintf("%.1f µs", k.median(stats.Sample.CPUMicros)) }

func (k keySamples) over(other keySamples) string {
	return report.Ratio(k.median(stats.Sample.Rate) / other.median(stats.Sample.Rate))
}

var keyHeading = []string{"Server", "Per second", "Basalt's over it", "Median", "p99", "CPU/op", "Client busy", "Misses", "From drives/op"}

func (k keySamples) addTo(t *report.Table, name string, basalt keySamples) {
	var total keyload.Sample
	operations := 0
	for _, s := range k {
		operations, total.Misses, total.DriveBytes = operations+len(s.Timings), total.Misses+s.Misses, total.DriveBytes+s.DriveBytes
		total.ClientCPU, total.Elapsed = total.ClientCPU+s.ClientCPU, total.Elapsed+s.Elapsed
	}
	t.AddRow(name, k.rate(), basalt.over(k), report.Micros(k.median(stats.Sample.MedianMillis)), report.Micros(k.median(stats.Sample.P99Millis)), k.cpu(),
		report.Share(total.ClientCPU.Seconds()/total.Elapsed.Seconds()), total.Misses, fmt.Sprint(total.DriveBytes/int64(operations), " B"))
}

func besideMemcached(size int, sets bool) experiment.Func {
	return func(ctx context.Context, s *experiment.Settings) error {
		// extstore keeps values as small as 100 bytes in memory, so there may be no more of them than fit.
		const maxKeys = 200_000
		starters, count := []server.KeyStarter{server.BasaltCache("Basalt", server.KeyMemory, false), server.Extstore, server.MemcachedOf(4 * server.KeyData)}, min(maxKeys, server.KeyData/size)
		keys, err := keyload.NewKeyspace(count, size)
		if err != nil {
			return err
		}
		held := *keys
		if sets {
			starters, held.Count = append(starters, server.BasaltCache("Basalt, durable", server.KeyMemory, true)), 0
		} else if count == maxKeys { // caches get an eighth of --memory, so this gives them what extstore has
			starters = append(starters, server.BasaltCache("Basalt, 1 GiB", 8*server.KeyMemory, false))
		}
		var servers []*server.KeyServer
		for _, run := range starters {
			srv, err := server.StartKeys(ctx, s, run, &held)
			if err != nil {
				return err
			}
			defer srv.Stop()
			if servers = append(servers, srv); held.Count > 0 {
				if err := srv.Warm(ctx, keys); err != nil {
					return err
				}
			}
		}
		samples, err := inTurn(s, len(servers), func(i int) (keyload.Sample, error) {
			if sets {
				return servers[i].MeasureSets(ctx, keys)
			}
			return servers[i].MeasureKeys(ctx, keys.RandomFor(runTime(s)))
		})
		if err != nil {
			return err
		}
		results := report.Table{keyHeading}
		for i, srv := range servers {
			samples[i].addTo(&results, srv.Name, samples[0])
		}
		fmt.Printf("%d values of %d bytes, %d connections, medians of %d runs\n\n%s", count, size, keyload.Connections, s.Rounds, results)
		return nil
	}
}

func directTransfer(ctx context.Context, s *experiment.Settings) error {
	results := report.Table{{"Value", "Direct", "Read and write", "Ratio", "Direct CPU/op", "Read and write CPU/op", "Sent directly"}}
	for _, size := range []int{4 << 10, 64 << 10, 256 << 10, 768 << 10} {
		if err := compareTransfers(ctx, s, size, &results); err != nil {
			return err
		}
	}
	fmt.Printf("GETs a second from the page cache\n\n%s", results)
	return nil
}

func compareTransfers(ctx context.Context, s *experiment.Settings, size int, results *report.Table) error {
	keys, err := keyload.NewKeyspace(min(50_000, server.KeyMemory/size), size)
	if err != nil {
		return err
	}
	srv, err := server.StartKeys(ctx, s, server.BasaltCache("Basalt", server.KeyMemory, false), keys)
	if err != nil {
		return err
	}
	defer srv.Stop()
	if err := srv.Warm(ctx, keys); err != nil {
		return err
	}
	var asked, direct int64
	samples, err := inTurn(s, 2, func(i int) (keyload.Sample, error) {
		var before harness.Cache
		mode := harness.Object{"direct_transfer": []string{"always", "never"}[i]}
		if err := srv.Array.Do(ctx, http.MethodPatch, "/caches/"+server.CacheName, mode, &before); err != nil {
			return keyload.Sample{}, err
		}
		result, err := srv.MeasureKeys(ctx, keys.RandomFor(runTime(s)))
		after, figuresErr := srv.Array.Cache(ctx, server.CacheName)
		if i == 0 {
			asked, direct = asked+int64(len(result.Timings)), direct+after.DirectTransfers-before.DirectTransfers
		}
		return result, errors.Join(err, figuresErr)
	})
	if err == nil {
		results.AddRow(humanize.IBytes(uint64(size)), samples[0].rate(), samples[1].rate(), samples[0].over(samples[1]),
			samples[0].cpu(), samples[1].cpu(), report.Share(float64(direct)/float64(asked)))
	}
	return err
}

func tenMillionKeys(ctx context.Context, s *experiment.Settings) error {
	// The first keys bring the buffers into being whose size is fixed.
	const first, count, memory = 500_000, 10_000_000, 2 << 30
	keys, err := keyload.NewKeyspace(first, 10)
	if err != nil {
		return err
	}
	srv, err := server.StartKeys(ctx, s, server.BasaltCache("Basalt", memory, false), keys)
	if err != nil {
		return err
	}
	defer srv.Stop()
	heapBefore, residentBefore, err := srv.Memory(ctx)
	if keys.Count = count; err == nil {
		err = server.Settled(srv.Server, srv.Fill(ctx, keys, first))
	}
	if err != nil {
		return err
	}
	heap, resident, err := srv.Memory(ctx)
	cache, figuresErr := srv.Array.Cache(ctx, server.CacheName)
	gets, getErr := srv.MeasureKeys(ctx, keys.RandomFor(runTime(s)))
	if err := errors.Join(err, figuresErr, getErr); err != nil {
		return err
	}
	each := func(bytes, keys int64) string { return fmt.Sprintf("%.1f B", float64(bytes)/float64(keys)) }
	results := report.Table{{"Keys held", "Misses", "Index", "Go heap", "Resident"}}
	results.AddRow(cache.Items, gets.Misses, each(cache.MemoryBytes, count), each(heap-heapBefore, count-first), each(resident-residentBefore, count-first))
	fmt.Printf("memory for each key\n\n%s", results)
	return nil
}
