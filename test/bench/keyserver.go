package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const (
	// keyMemory is what Basalt and extstore are allowed, and keyData is the values that they hold.
	keyMemory = 128 << 20
	keyData   = 4 * keyMemory
	cacheName = "bench"
)

// A keyServer speaks memcached's protocol.
type keyServer struct {
	*server
	address string
	// paced is for extstore, which evicts whatever it has not written when its memory fills.
	paced bool
}

type keyStarter func(ctx context.Context, dir string) (*keyServer, error)

func basaltCache(name string, memory int64, durable bool) keyStarter {
	return func(ctx context.Context, dir string) (*keyServer, error) {
		array, err := harness.Start(ctx, dir, "--memory", fmt.Sprint(memory))
		if err != nil {
			return nil, err
		}
		address, err := array.CreateCache(ctx, cacheName, 4*keyData, durable)
		if err != nil {
			array.Kill()
			return nil, err
		}
		return &keyServer{server: &server{name: name, pid: array.PID, array: array, stop: array.Kill}, address: address}, nil
	}
}

func startMemcached(ctx context.Context, name string, args ...string) (*keyServer, error) {
	m, err := harness.StartMemcached(ctx, append(args, "-t", fmt.Sprint(runtime.NumCPU()))...)
	if err != nil {
		return nil, err
	}
	return &keyServer{server: &server{name: name, pid: m.PID, stop: m.Stop}, address: m.Address}, nil
}

func memcachedInRAM(ctx context.Context, _ string) (*keyServer, error) {
	return startMemcached(ctx, "memcached in RAM", "-m", fmt.Sprint(4*keyData>>20))
}

func extstore(ctx context.Context, dir string) (*keyServer, error) {
	srv, err := startMemcached(ctx, "extstore", "-m", fmt.Sprint(keyMemory>>20),
		"-o", fmt.Sprintf("ext_path=%s:%dM,ext_item_age=0,ext_max_sleep=1000", filepath.Join(dir, "extstore"), 4*keyData>>20))
	if err == nil {
		srv.paced = true
	}
	return srv, err
}

// startKeys returns a server that holds every key. Stopping it deletes its files.
func startKeys(ctx context.Context, s *settings, run keyStarter, keys *keyspace) (*keyServer, error) {
	dir, err := os.MkdirTemp(s.Dir, "bench")
	if err != nil {
		return nil, err
	}
	srv, err := run(ctx, dir)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	kill := srv.stop
	srv.stop = func() {
		kill()
		_ = os.RemoveAll(dir)
	}
	progress("setting %d values of %d bytes on %s", keys.count, keys.size, srv.name)
	if err := settled(srv.server, srv.fill(ctx, keys, 0)); err != nil {
		srv.stop()
		return nil, fmt.Errorf("filling %s: %w", srv.name, err)
	}
	return srv, nil
}

// fill sets the keys from one on.
func (srv *keyServer) fill(ctx context.Context, keys *keyspace, from int) error {
	const burst, pause = 2 << 20, 10 * time.Millisecond
	step := keys.count
	if srv.paced {
		step = burst / keys.size
	}
	for ; from < keys.count; from += step {
		key, end := from-1, min(keys.count, from+step)
		l := keyLoad{keyspace: keys, sets: true, batch: 16 << 10 / (keys.size + 30), next: func(time.Duration) (int, bool) { key++; return key, key < end }}
		if _, err := l.run(ctx, srv.address); err != nil {
			return err
		}
		if srv.paced {
			time.Sleep(pause)
		}
	}
	return nil
}

// findNumber returns the number that follows a label at the start of a line.
func findNumber(text io.Reader, label string) (n int64, err error) {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		if rest, found := strings.CutPrefix(lines.Text(), label); found {
			_, err = fmt.Sscan(rest, &n)
			return n, err
		}
	}
	return 0, errors.Join(fmt.Errorf("found no %q", label), lines.Err())
}

func (s *server) procNumber(file, label string) (int64, error) {
	text, err := os.Open(fmt.Sprintf("/proc/%d/%s", s.pid(), file))
	if err != nil {
		return 0, err
	}
	defer text.Close()
	return findNumber(text, label)
}

// measureKeys is measure for a keyLoad.
func (srv *keyServer) measureKeys(ctx context.Context, l keyLoad) (keySample, error) {
	cpuBefore, err1 := srv.cpu()
	readBefore, err2 := srv.procNumber("io", "read_bytes:")
	result, err3 := l.run(ctx, srv.address)
	cpuAfter, err4 := srv.settle()
	readAfter, err5 := srv.procNumber("io", "read_bytes:")
	result.cpu, result.driveBytes = cpuAfter-cpuBefore, readAfter-readBefore
	return result, errors.Join(err1, err2, err3, err4, err5)
}

func (k *keyspace) randomFor(duration time.Duration, sets bool) keyLoad {
	return keyLoad{keyspace: k, sets: sets, next: func(elapsed time.Duration) (int, bool) { return rand.N(k.count), elapsed < duration }}
}

// warm reads every key twice, which brings what it can into the page cache and keeps it there.
func (srv *keyServer) warm(ctx context.Context, keys *keyspace) error {
	key := -1
	l := keyLoad{keyspace: keys, next: func(time.Duration) (int, bool) { key++; return key % keys.count, key < 2*keys.count }}
	_, err := l.run(ctx, srv.address)
	return err
}
