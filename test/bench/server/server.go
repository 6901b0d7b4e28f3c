// Package server starts what is measured, and reads what a run cost it. A Server has a volume, and
// is Basalt or tgt. A KeyServer has keys, and is Basalt or memcached. Each is a process of its own on
// loopback, with its files in a temporary folder that goes when it stops.
//
// Another kind of server is a Starter or a KeyStarter, in a file of its own.
package server

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A Server is a running target with one volume.
type Server struct {
	Name   string
	pid    func() int
	Array  *harness.Server // nil for a peer
	Volume *load.Volume
	Stop   func()

	inMemory bool // an array's drives are
}

// A Starter runs a server whose files are in dir, and says where its empty volume is.
type Starter func(ctx context.Context, s *experiment.Settings, dir string, size int64) (*Server, harness.Disk, error)

// Start returns a server with an empty volume. Stopping it deletes its files.
func Start(ctx context.Context, s *experiment.Settings, run Starter, size int64) (*Server, error) {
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
	kill := srv.Stop
	srv.Volume, srv.Stop = load.NewVolume(at, size), func() {
		kill()
		_ = os.RemoveAll(dir)
	}
	return srv, nil
}

// StartFilled returns a server whose volume has been written from end to end.
func StartFilled(ctx context.Context, s *experiment.Settings, run Starter, size int64, data realdata.Options) (*Server, error) {
	srv, err := Start(ctx, s, run, size)
	if err != nil {
		return nil, err
	}
	report.Progress("filling %d MiB on %s", size>>20, srv.Name)
	if err = srv.Volume.Fill(ctx, data); err == nil {
		_, err = srv.settle()
	}
	if err != nil {
		srv.Stop()
		return nil, fmt.Errorf("filling %s: %w", srv.Name, err)
	}
	return srv, nil
}

// Measure makes one run. Work that the server puts off until afterwards is counted too, and is
// over before the other server's turn.
func (s *Server) Measure(ctx context.Context, w load.Workload, duration time.Duration) (stats.Sample, error) {
	before, err := s.CPU()
	if err != nil {
		return stats.Sample{}, err
	}
	result, err := s.Volume.RunFor(ctx, w, duration)
	if err != nil {
		return stats.Sample{}, err
	}
	after, err := s.settle()
	result.CPU = after - before
	return result, err
}

// clockTick is the unit of the times in /proc, on every architecture that Go supports.
const clockTick = 10 * time.Millisecond

// settle waits, within reason, for the server to be idle, and returns its processor time.
func (s *Server) settle() (time.Duration, error) {
	const interval, limit = 250 * time.Millisecond, 20 * time.Second
	used, err := s.CPU()
	for waited := time.Duration(0); err == nil && waited < limit; waited += interval {
		time.Sleep(interval)
		previous := used
		if used, err = s.CPU(); used-previous <= clockTick {
			break
		}
	}
	return used, err
}

// CPU is the user and system time of all the server's threads.
func (s *Server) CPU() (time.Duration, error) {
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

// PeakMemory is the most that the server has had resident.
func (s *Server) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid()))
	if err != nil {
		return 0, err
	}
	var kib int64
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(line, &kib)
	return kib << 10, err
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

func (s *Server) procNumber(file, label string) (int64, error) {
	text, err := os.Open(fmt.Sprintf("/proc/%d/%s", s.pid(), file))
	if err != nil {
		return 0, err
	}
	defer text.Close()
	return findNumber(text, label)
}

// Settled returns the error of some work or, if there is none, waits for the server to be idle.
func Settled(srv *Server, err error) error {
	if err == nil {
		_, err = srv.settle()
	}
	return err
}
