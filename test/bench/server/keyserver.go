package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/keyload"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	// KeyMemory is what Basalt and extstore are allowed, and KeyData is the values that they hold.
	KeyMemory = 128 << 20
	KeyData   = 4 * KeyMemory
	CacheName = "bench"
)

// A KeyServer speaks memcached's protocol.
type KeyServer struct {
	*Server
	Address string
	// paced is for extstore, which evicts whatever it has not written when its memory fills.
	paced bool
}

// A KeyStarter runs a server whose files are in dir.
type KeyStarter func(ctx context.Context, dir string) (*KeyServer, error)

func BasaltCache(name string, memory int64, durable bool) KeyStarter {
	return BasaltCacheOf(name, memory, 4*KeyData, durable)
}

func BasaltCacheOf(name string, memory, size int64, durable bool) KeyStarter {
	return func(ctx context.Context, dir string) (*KeyServer, error) {
		array, err := harness.Start(ctx, dir, "--memory", fmt.Sprint(memory))
		if err != nil {
			return nil, err
		}
		address, err := array.CreateCache(ctx, CacheName, size, durable)
		if err != nil {
			array.Kill()
			return nil, err
		}
		return &KeyServer{Server: &Server{Name: name, pid: array.PID, Array: array, Stop: array.Kill}, Address: address}, nil
	}
}

func startMemcached(ctx context.Context, name string, args ...string) (*KeyServer, error) {
	m, err := harness.StartMemcached(ctx, append(args, "-t", fmt.Sprint(runtime.NumCPU()))...)
	if err != nil {
		return nil, err
	}
	return &KeyServer{Server: &Server{Name: name, pid: m.PID, Stop: m.Stop}, Address: m.Address}, nil
}

func MemcachedOf(size int64) KeyStarter {
	return func(ctx context.Context, _ string) (*KeyServer, error) {
		return startMemcached(ctx, "memcached in RAM", "-m", fmt.Sprint(size>>20))
	}
}

func Extstore(ctx context.Context, dir string) (*KeyServer, error) {
	srv, err := startMemcached(ctx, "extstore", "-m", fmt.Sprint(KeyMemory>>20),
		"-o", fmt.Sprintf("ext_path=%s:%dM,ext_item_age=0,ext_max_sleep=1000", filepath.Join(dir, "extstore"), 4*KeyData>>20))
	if err == nil {
		srv.paced = true
	}
	return srv, err
}

// StartKeys returns a server that holds every key. Stopping it deletes its files.
func StartKeys(ctx context.Context, s *experiment.Settings, run KeyStarter, keys *keyload.Keyspace) (*KeyServer, error) {
	dir, err := os.MkdirTemp(s.Dir, "bench")
	if err != nil {
		return nil, err
	}
	srv, err := run(ctx, dir)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	kill := srv.Stop
	srv.Stop = func() {
		kill()
		_ = os.RemoveAll(dir)
	}
	report.Progress("setting %d values of %d bytes on %s", keys.Count, keys.Size, srv.Name)
	if err := Settled(srv.Server, srv.Fill(ctx, keys, 0)); err != nil {
		srv.Stop()
		return nil, fmt.Errorf("filling %s: %w", srv.Name, err)
	}
	return srv, nil
}

// Fill sets the keys from one on.
func (srv *KeyServer) Fill(ctx context.Context, keys *keyload.Keyspace, from int) error {
	const burst, pause = 2 << 20, 10 * time.Millisecond
	step := keys.Count
	if srv.paced {
		step = burst / keys.Size
	}
	for ; from < keys.Count; from += step {
		l := keys.InOrder(from, min(keys.Count, from+step), true)
		l.Batch = 16 << 10 / (keys.Size + 30)
		if _, err := l.Run(ctx, srv.Address); err != nil {
			return err
		}
		if srv.paced {
			time.Sleep(pause)
		}
	}
	return nil
}

// MeasureKeys is Measure for a load of keys.
func (srv *KeyServer) MeasureKeys(ctx context.Context, l keyload.Load) (keyload.Sample, error) {
	cpuBefore, err1 := srv.CPU()
	readBefore, err2 := srv.procNumber("io", "read_bytes:")
	result, err3 := l.Run(ctx, srv.Address)
	cpuAfter, err4 := srv.settle()
	readAfter, err5 := srv.procNumber("io", "read_bytes:")
	result.CPU, result.DriveBytes = cpuAfter-cpuBefore, readAfter-readBefore
	return result, errors.Join(err1, err2, err3, err4, err5)
}

// MeasureSets empties the server and sets every key once. Only the sets that it still holds afterwards count, and the rest are misses.
func (srv *KeyServer) MeasureSets(ctx context.Context, keys *keyload.Keyspace) (keyload.Sample, error) {
	client := memcache.New(srv.Address)
	defer client.Close()
	client.Timeout = time.Minute
	if err := Settled(srv.Server, client.FlushAll()); err != nil {
		return keyload.Sample{}, err
	}
	sets, err := srv.MeasureKeys(ctx, keys.InOrder(0, keys.Count, true))
	if err != nil {
		return sets, err
	}
	check := keys.InOrder(0, keys.Count, false)
	check.Batch = 16 << 10 / keys.Size
	gets, err := check.Run(ctx, srv.Address)
	sets.Misses, sets.Timings = gets.Misses, sets.Timings[:max(1, keys.Count-gets.Misses)]
	return sets, err
}

// Warm reads every key four times, which brings what it can into the page cache and keeps it there.
func (srv *KeyServer) Warm(ctx context.Context, keys *keyload.Keyspace) error {
	key := -1
	l := keyload.Load{Keyspace: keys, Batch: 32 << 10 / (keys.Size + 1000), Next: func(time.Duration) (int, bool) { key++; return key % keys.Count, key < 4*keys.Count }}
	_, err := l.Run(ctx, srv.Address)
	return err
}
