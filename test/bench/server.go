package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A server is a running target with one volume.
type server struct {
	name   string
	pid    func() int
	array  *harness.Server // nil for a peer
	volume *volume
	stop   func()
}

// A starter runs a server whose files are in dir, and says where its empty volume is.
type starter func(ctx context.Context, s *settings, dir string, size int64) (*server, harness.Disk, error)

// start returns a server with an empty volume. Stopping it deletes its files.
func start(ctx context.Context, s *settings, run starter, size int64) (*server, error) {
	if err := os.MkdirAll(s.Dir, 0o750); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(s.Dir, "bench")
	if err != nil {
		return nil, err
	}
	srv, at, err := run(ctx, s, dir, size)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	kill := srv.stop
	srv.volume, srv.stop = newVolume(at, size), func() {
		kill()
		_ = os.RemoveAll(dir)
	}
	return srv, nil
}

// startFilled returns a server whose volume has been written from end to end.
func startFilled(ctx context.Context, s *settings, run starter, size int64, data realdata.Options) (*server, error) {
	srv, err := start(ctx, s, run, size)
	if err != nil {
		return nil, err
	}
	progress("filling %d MiB on %s", size>>20, srv.name)
	if err = srv.volume.fill(ctx, data); err == nil {
		_, err = srv.settle()
	}
	if err != nil {
		srv.stop()
		return nil, fmt.Errorf("filling %s: %w", srv.name, err)
	}
	return srv, nil
}

// measure makes one run. Work that the server puts off until afterwards is counted too, and is
// over before the other server's turn.
func (s *server) measure(ctx context.Context, w workload, duration time.Duration) (sample, error) {
	before, err := s.cpu()
	if err != nil {
		return sample{}, err
	}
	result, err := s.volume.runFor(ctx, w, duration)
	if err != nil {
		return sample{}, err
	}
	after, err := s.settle()
	result.cpu = after - before
	return result, err
}

// clockTick is the unit of the times in /proc, on every architecture that Go supports.
const clockTick = 10 * time.Millisecond

// settle waits, within reason, for the server to be idle, and returns its processor time.
func (s *server) settle() (time.Duration, error) {
	const interval, limit = 250 * time.Millisecond, 20 * time.Second
	used, err := s.cpu()
	for waited := time.Duration(0); err == nil && waited < limit; waited += interval {
		time.Sleep(interval)
		previous := used
		if used, err = s.cpu(); used-previous <= clockTick {
			break
		}
	}
	return used, err
}

// cpu is the user and system time of all the server's threads.
func (s *server) cpu() (time.Duration, error) {
	const userField, systemField = 11, 12 // counted from the one after the command's name
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.pid()))
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, _ := strconv.Atoi(fields[userField])
	system, _ := strconv.Atoi(fields[systemField])
	return time.Duration(user+system) * clockTick, nil
}

// peakMemory is the most that the server has had resident.
func (s *server) peakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid()))
	if err != nil {
		return 0, err
	}
	var kib int64
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(line, &kib)
	return kib << 10, err
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
