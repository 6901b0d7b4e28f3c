package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/test/harness"
)

func memcachedRows(ctx context.Context, s *settings) error {
	for _, row := range []struct {
		name string
		run  experiment
	}{
		{"memcached-get-4k", besideMemcached(4<<10, false)},
		{"memcached-get-100", besideMemcached(100, false)},
		{"memcached-get-256k", besideMemcached(256<<10, false)},
		{"memcached-set-4k", besideMemcached(4<<10, true)},
		{"memcached-set-100", besideMemcached(100, true)},
		{"memcached-set-256k", besideMemcached(256<<10, true)},
		{"memcached-direct", directTransfer},
		{"memcached-drives", fromTheDrives},
		{"memcached-keys", tenMillionKeys},
	} {
		if !s.Rows.MatchString(row.name) {
			continue
		}
		fmt.Printf("\n%s: ", row.name)
		if err := errors.Join(os.MkdirAll(s.Dir, 0o750), row.run(ctx, s)); err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
	}
	return nil
}

// keyRunTime keeps these many rows to a few minutes.
func (s *settings) keyRunTime() time.Duration { return s.Duration / 5 }

// inTurn has each contender make a run in each round, and a different one start it.
func inTurn(s *settings, contenders int, run func(contender int) (keySample, error)) ([]keySamples, error) {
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

type keySamples []keySample

func (k keySamples) median(of func(sample) float64) float64 {
	plain := make([]sample, len(k))
	for i, s := range k {
		plain[i] = s.sample
	}
	return median(plain, of)
}

func (k keySamples) rate() string { return fmt.Sprintf("%.0f", k.median(sample.rate)) }
func (k keySamples) cpu() string  { return fmt.Sprintf("%.1f µs", k.median(sample.cpuMicros)) }

func (k keySamples) over(other keySamples) string {
	return ratio(k.median(sample.rate) / other.median(sample.rate))
}

var keyHeading = []string{"Server", "Per second", "Basalt's over it", "Median", "p99", "CPU/op", "Client busy", "Misses", "From drives/op"}

func (k keySamples) addTo(t *table, name string, basalt keySamples) {
	var total keySample
	operations := 0
	for _, s := range k {
		operations, total.misses, total.driveBytes = operations+len(s.timings), total.misses+s.misses, total.driveBytes+s.driveBytes
		total.clientCPU, total.elapsed = total.clientCPU+s.clientCPU, total.elapsed+s.elapsed
	}
	t.row(name, k.rate(), basalt.over(k), micros(k.median(sample.medianMillis)), micros(k.median(sample.p99Millis)), k.cpu(),
		share(total.clientCPU.Seconds()/total.elapsed.Seconds()), total.misses, fmt.Sprint(total.driveBytes/int64(operations), " B"))
}

func besideMemcached(size int, sets bool) experiment {
	return func(ctx context.Context, s *settings) error {
		// extstore keeps values as small as 100 bytes in memory, so there may be no more of them than fit.
		const maxKeys = 200_000
		starters, count := []keyStarter{basaltCache("Basalt", keyMemory, false), extstore, memcachedInRAM}, min(maxKeys, keyData/size)
		keys, err := newKeyspace(count, size)
		if err != nil {
			return err
		}
		held := *keys
		if sets {
			starters, held.count = append(starters, basaltCache("Basalt, durable", keyMemory, true)), 0
		}
		var servers []*keyServer
		for _, run := range starters {
			srv, err := startKeys(ctx, s, run, &held)
			if err != nil {
				return err
			}
			defer srv.stop()
			if servers = append(servers, srv); held.count > 0 {
				if err := srv.warm(ctx, keys); err != nil {
					return err
				}
			}
		}
		samples, err := inTurn(s, len(servers), func(i int) (keySample, error) {
			return servers[i].measureKeys(ctx, keys.randomFor(s.keyRunTime(), sets))
		})
		if err != nil {
			return err
		}
		results := table{keyHeading}
		for i, srv := range servers {
			samples[i].addTo(&results, srv.name, samples[0])
		}
		fmt.Printf("%d values of %d bytes, %d connections, medians of %d runs of %v\n\n%s", count, size, keyConnections, s.Rounds, s.keyRunTime(), results)
		return nil
	}
}

func directTransfer(ctx context.Context, s *settings) error {
	results := table{{"Value", "Direct", "Read and write", "Ratio", "Direct CPU/op", "Read and write CPU/op", "Sent directly"}}
	for _, size := range []int{100, 4 << 10, 64 << 10, 256 << 10, 768 << 10} {
		if err := compareTransfers(ctx, s, size, &results); err != nil {
			return err
		}
	}
	fmt.Printf("GETs a second from the page cache\n\n%s", results)
	return nil
}

func compareTransfers(ctx context.Context, s *settings, size int, results *table) error {
	keys, err := newKeyspace(min(50_000, keyMemory/size), size)
	if err != nil {
		return err
	}
	srv, err := startKeys(ctx, s, basaltCache("Basalt", keyMemory, false), keys)
	if err != nil {
		return err
	}
	defer srv.stop()
	if err := srv.warm(ctx, keys); err != nil {
		return err
	}
	var asked, direct int64
	samples, err := inTurn(s, 2, func(i int) (keySample, error) {
		var before harness.Cache
		mode := harness.Object{"direct_transfer": []string{"always", "never"}[i]}
		if err := srv.array.Do(ctx, http.MethodPatch, "/caches/"+cacheName, mode, &before); err != nil {
			return keySample{}, err
		}
		result, err := srv.measureKeys(ctx, keys.randomFor(s.keyRunTime(), false))
		after, figuresErr := srv.array.Cache(ctx, cacheName)
		if i == 0 {
			asked, direct = asked+int64(len(result.timings)), direct+after.DirectTransfers-before.DirectTransfers
		}
		return result, errors.Join(err, figuresErr)
	})
	if err == nil {
		results.row(humanize.IBytes(uint64(size)), samples[0].rate(), samples[1].rate(), samples[0].over(samples[1]),
			samples[0].cpu(), samples[1].cpu(), share(float64(direct)/float64(asked)))
	}
	return err
}

func tenMillionKeys(ctx context.Context, s *settings) error {
	// The first keys bring the buffers into being whose size is fixed.
	const first, count, memory = 500_000, 10_000_000, 2 << 30
	keys, err := newKeyspace(first, 10)
	if err != nil {
		return err
	}
	srv, err := startKeys(ctx, s, basaltCache("Basalt", memory, false), keys)
	if err != nil {
		return err
	}
	defer srv.stop()
	heapBefore, residentBefore, err := srv.memory(ctx)
	if keys.count = count; err == nil {
		err = settled(srv.server, srv.fill(ctx, keys, first))
	}
	if err != nil {
		return err
	}
	heap, resident, err := srv.memory(ctx)
	cache, figuresErr := srv.array.Cache(ctx, cacheName)
	gets, getErr := srv.measureKeys(ctx, keys.randomFor(s.keyRunTime(), false))
	if err := errors.Join(err, figuresErr, getErr); err != nil {
		return err
	}
	each := func(bytes, keys int64) string { return fmt.Sprintf("%.1f B", float64(bytes)/float64(keys)) }
	results := table{{"Keys held", "Misses", "Index", "Go heap", "Resident"}}
	results.row(cache.Items, gets.misses, each(cache.MemoryBytes, count), each(heap-heapBefore, count-first), each(resident-residentBefore, count-first))
	fmt.Printf("memory for each key\n\n%s", results)
	return nil
}

// memory returns what Basalt has in use after a garbage collection, and what it had resident before.
func (srv *keyServer) memory(ctx context.Context) (heap, resident int64, err error) {
	kib, err := srv.procNumber("status", "VmRSS:")
	if err != nil {
		return 0, 0, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, srv.array.URL+"/debug/pprof/heap?gc=1&debug=1", nil)
	if err != nil {
		return 0, 0, err
	}
	request.Header.Set("Authorization", "Bearer "+srv.array.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, 0, err
	}
	defer response.Body.Close()
	heap, err = findNumber(response.Body, "# HeapAlloc = ")
	return heap, kib << 10, err
}
