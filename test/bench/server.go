package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

// A server is a running target with one volume.
type server struct {
	name   string
	pid    int
	volume *volume
	stop   func()
}

// A starter runs a server whose files are in dir, and says where its empty volume is.
type starter func(ctx context.Context, s *settings, dir string) (*server, harness.Disk, error)

var starters = map[string]starter{"basalt": startBasalt, "tgt": startTgt}

// startFilled returns a server whose volume has been written from end to end.
func startFilled(ctx context.Context, s *settings, name, parent string) (*server, error) {
	dir, err := os.MkdirTemp(parent, name)
	if err != nil {
		return nil, err
	}
	srv, at, err := starters[name](ctx, s, dir)
	if err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	progress("filling %s", srv.name)
	if srv.volume, err = newVolume(at, int64(s.Size)); err == nil {
		err = srv.volume.prefill(ctx)
	}
	if err == nil {
		_, err = srv.settle()
	}
	if err != nil {
		srv.stop()
		return nil, fmt.Errorf("filling %s: %w", name, err)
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
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.pid))
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, _ := strconv.Atoi(fields[userField])
	system, _ := strconv.Atoi(fields[systemField])
	return time.Duration(user+system) * clockTick, nil
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
