package nvme

import (
	"bytes"
	"log/slog"
	"maps"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/test/nvmehost"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	testSubsystem = "nqn.2026-01.example.basalt:array"
	testHost      = "nqn.2026-01.example.host:one"
	volumeSize    = 256 << 20
)

// A rig is a server on loopback with the smallest pool. Every name that starts with testHost has one volume, as namespace 1.
type rig struct {
	testing.TB
	nvmehost.Target
	server *Server
	volume *blocktest.Device

	units   atomic.Pointer[map[uint16]block.Device]
	mu      sync.Mutex
	changed chan struct{}
}

type masking struct{ *rig }

func (masking) Known(name string) bool { return strings.HasPrefix(name, testHost) }

func (m masking) Host(name string) uint64 { return uint64(bit(m.Known(name), 1)) }

func (m masking) Units(string) map[uint16]block.Device { return *m.units.Load() }

func start(tb testing.TB, adjust ...func(*rig)) *rig {
	r := &rig{TB: tb, volume: blocktest.New("volume", volumeSize), changed: make(chan struct{})}
	r.units.Store(&map[uint16]block.Device{1: r.volume})
	r.server = NewServer(Config{
		NQN: testSubsystem, Masking: masking{r}, Buffers: buffer.NewPool(transport.MinBufferLimit), Log: slog.New(slog.NewTextHandler(tb.Output(), nil)),
		Secrets: func(string) dhchap.Secrets { return dhchap.Secrets{} },
		Health:  func() Health { return Health{Degraded: true, Writes: 7} },
		Changed: func() <-chan struct{} {
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.changed
		},
	})
	r.server.timeouts = timeouts{time.Hour, time.Hour, 0, time.Hour, time.Millisecond, time.Second}
	for _, change := range adjust {
		change(r)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.ok(err)
	r.Target = nvmehost.Target{Address: listener.Addr().String(), Subsystem: testSubsystem, Host: testHost, Namespace: 1}
	served := make(chan error)
	go func() { served <- r.server.Serve(listener) }()
	tb.Cleanup(func() {
		r.ok(r.server.Close())
		r.ok(<-served)
		checkNothingIsHeld(tb, r.server)
	})
	return r
}

func checkNothingIsHeld(tb testing.TB, s *Server) {
	blocktest.ExpectReturned(tb, s.allowance.Pool, s.allowance.Reserve)
	if s.queues != 0 || len(s.hosts)+len(s.controllers)+len(s.promised) != 0 {
		tb.Fatalf("%d queues, %d hosts, %d controllers and %d ids are left", s.queues, len(s.hosts), len(s.controllers), len(s.promised))
	}
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// change edits the masking, and says so.
func (r *rig) change(edit func(map[uint16]block.Device)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	units := maps.Clone(*r.units.Load())
	edit(units)
	r.units.Store(&units)
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *rig) connect(o nvmehost.Options, queues int) *nvmehost.Controller {
	r.Helper()
	c, err := nvmehost.Connect(r.Target, o, queues)
	r.ok(err)
	r.Cleanup(c.Close)
	return c
}

func (r *rig) queue() *nvmehost.Queue { return r.connect(nvmehost.Options{}, 1).Queues[0] }

func (r *rig) expect(q *nvmehost.Queue, c *nvmehost.Command, want uint16) *nvmehost.Command {
	r.Helper()
	if r.ok(q.Do(c)); c.Code() != want {
		r.Fatalf("command %x has status %#03x, want %#03x", c.Words, c.Code(), want)
	}
	return c
}

func (r *rig) expectVolume(offset int64, want []byte) {
	r.Helper()
	got := make([]byte, len(want))
	if r.ok(r.volume.Read(got, offset)); !bytes.Equal(got, want) {
		r.Fatalf("the volume has other bytes in the %d at %d", len(want), offset)
	}
}

func (r *rig) data(n int) []byte {
	stream, err := realdata.New(realdata.Options{})
	r.ok(err)
	p := make([]byte, (n+realdata.BlockSize-1)/realdata.BlockSize*realdata.BlockSize)
	stream.Fill(p, 0)
	return p[:n]
}
