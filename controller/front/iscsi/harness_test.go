package iscsi

import (
	"io"
	"log/slog"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

const (
	testTarget = "iqn.2026-01.example.basalt:array"
	testHost   = "iqn.2026-01.example.host:one"
	volumeSize = 256 << 20

	// patience turns a hang into a failure. No test passes or fails by being quick.
	patience = time.Minute
)

// masking shows the same units to every initiator whose name starts with testHost.
type masking struct {
	units atomic.Pointer[map[uint16]block.Device]
}

func (m *masking) Known(initiator string) bool { return strings.HasPrefix(initiator, testHost) }

func (m *masking) Units(initiator string) map[uint16]block.Device {
	if !m.Known(initiator) {
		return nil
	}
	return *m.units.Load()
}

func (m *masking) attach(lun uint16, device block.Device) {
	units := maps.Clone(*m.units.Load())
	units[lun] = device
	m.units.Store(&units)
}

// A fixture is a server on loopback with the smallest pool, and one volume at LUN 1.
type fixture struct {
	testing.TB
	server  *Server
	masking masking
	volume  *blocktest.Device
	address string
	chap    CHAP
}

func start(tb testing.TB, adjust ...func(*fixture)) *fixture {
	f := &fixture{TB: tb, volume: blocktest.New("volume", volumeSize)}
	f.masking.units.Store(&map[uint16]block.Device{1: f.volume})
	f.server = NewServer(Config{
		TargetName: testTarget, Masking: &f.masking, Buffers: buffer.NewPool(transport.MinBufferLimit),
		CHAP: func(string) CHAP { return f.chap },
		Log:  slog.New(slog.NewTextHandler(tb.Output(), nil)),
	})
	f.server.timeouts = timeouts{login: 2 * patience, discovery: 2 * patience, stall: 2 * patience, idle: 2 * patience}
	for _, change := range adjust {
		change(f)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.check(err)
	f.address = listener.Addr().String()
	served := make(chan error)
	go func() { served <- f.server.Serve(listener) }()
	tb.Cleanup(func() {
		f.check(f.server.Close())
		f.check(<-served)
		checkBuffersReturned(tb, f.server)
	})
	return f
}

func checkBuffersReturned(tb testing.TB, s *Server) {
	for pool, limit := range map[*buffer.Pool]int{s.config.Buffers: transport.MinBufferLimit, s.allowance.Reserve: transport.MinBufferLimit / 2} {
		whole := pool.TryGet(limit)
		if whole == nil {
			tb.Fatalf("buffers of the %d-byte pool were not returned", limit)
		}
		whole.Release()
	}
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// A gate holds up one kind of call to the volume until it is opened.
type gate struct{ entered, open chan struct{} }

func newGate() *gate { return &gate{make(chan struct{}, 4*commandWindow), make(chan struct{})} }

func (g *gate) before(held string) func(*fixture) {
	return func(f *fixture) {
		f.volume.Intercept = func(call string) error {
			if call == held {
				g.entered <- struct{}{}
				select {
				case <-g.open:
				case <-f.Context().Done():
				}
			}
			return nil
		}
	}
}

// realBytes returns the start of the Go compiler's executable.
func realBytes(tb testing.TB, n int) []byte {
	directory, err := exec.Command("go", "env", "GOTOOLDIR").Output()
	if err != nil {
		tb.Fatal(err)
	}
	file, err := os.Open(filepath.Join(strings.TrimSpace(string(directory)), "compile"))
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	data := make([]byte, n)
	if _, err := io.ReadFull(file, data); err != nil {
		tb.Fatal(err)
	}
	return data
}

func (m *masking) Host(string) uint64 { return 1 }
