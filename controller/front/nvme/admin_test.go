package nvme

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

func (r *rig) dial() *nvmehost.Queue {
	conn, err := net.Dial("tcp", r.Address)
	r.ok(err)
	r.Cleanup(func() { conn.Close() })
	q, err := nvmehost.Initialise(conn, nvmehost.Options{})
	r.ok(err)
	return q
}

func TestWhoMayConnect(t *testing.T) {
	r := start(t)
	c, q, none := r.connect(nvmehost.Options{}, 1), r.dial(), nvmehost.Options{}
	stranger, neighbour, elsewhere := r.Target, r.Target, r.Target
	stranger.Host, neighbour.Host, elsewhere.Subsystem = "nqn.2026-01.example:stranger", testHost+"-2", "nqn.2026-01.example:other"
	r.expect(q, nvmehost.Identify(1, 0), 0x00c)
	r.expect(q, stranger.ConnectCommand(0, 0xffff, none), 0x184)
	r.expect(q, elsewhere.ConnectCommand(0, 0xffff, none), 0x182)
	r.expect(q, neighbour.ConnectCommand(1, c.ID, none), 0x182)
	r.expect(q, r.ConnectCommand(1, c.ID, none), 0x00c)
	r.expect(q, r.ConnectCommand(2, c.ID, none), 0x182)
	r.expect(c.Admin, r.ConnectCommand(0, 0xffff, none), 0x00c)
	for range maxHostControllers - 1 {
		r.connect(none, 0)
	}
	r.expect(q, r.ConnectCommand(0, 0xffff, none), 0x181)
	r.expect(q, neighbour.ConnectCommand(0, 0xffff, none), 0)
}

func TestDiscoveryIsReadInPieces(t *testing.T) {
	r := start(t, func(r *rig) { r.server.config.Portals = []string{"192.0.2.1", "[2001:db8::1]:8009"} })
	r.Subsystem = DiscoveryNQN
	q := r.connect(nvmehost.Options{}, 0).Admin
	records, second := le.Uint64(r.expect(q, nvmehost.GetLog(0x70, 0, 16), 0).In[8:]), r.expect(q, nvmehost.GetLog(0x70, 2048, 1024), 0).In
	if text := bytes.Fields(bytes.ReplaceAll(second[32:], []byte{0}, []byte{' '})); records != 2 || second[1] != 2 || string(bytes.Join(text, []byte{' '})) != "8009 "+testSubsystem+" 2001:db8::1" {
		t.Errorf("%d records, the second of family %d: %q", records, second[1], text)
	}
	r.expect(q, nvmehost.Identify(2, 0), 0x002)
	r.expect(q, nvmehost.GetLog(2, 0, 512), 0x109)
	r.expect(q, nvmehost.GetLog(0x70, 4096, 4), 0x002)
	r.Host = "nqn.2026-01.example:stranger"
	if log := r.expect(r.connect(nvmehost.Options{}, 0).Admin, nvmehost.GetLog(0x70, 0, 4096), 0).In; !bytes.Equal(log, make([]byte, 4096)) {
		t.Error("a stranger is told something")
	}
}

func TestEveryChangeOfNamespacesIsTold(t *testing.T) {
	r := start(t)
	q := r.connect(nvmehost.Options{}, 0).Admin
	r.expect(q, nvmehost.SetFeature(0x0b, 1<<8), 0)
	for _, step := range []struct {
		edit func(map[uint16]block.Device)
		id   uint32
	}{
		{func(units map[uint16]block.Device) { units[9] = blocktest.New("new", 1<<20) }, 9},
		{func(map[uint16]block.Device) { r.volume.Change(func(i *block.Info) { i.Size *= 2 }) }, 1},
		{func(units map[uint16]block.Device) { delete(units, 9) }, 9},
	} {
		r.change(step.edit)
		if event := r.expect(q, &nvmehost.Command{Words: [16]uint32{0x0c}}, 0); event.Result != 0x00040002 {
			t.Fatalf("the event is %#x", event.Result)
		}
		if log := r.expect(q, nvmehost.GetLog(4, 0, 4096), 0).In; le.Uint64(log) != uint64(step.id) {
			t.Errorf("the log starts % x, want only %d", log[:8], step.id)
		}
	}
	for range maxEventRequests {
		r.ok(q.Submit(&nvmehost.Command{Words: [16]uint32{0x0c}}))
	}
	r.expect(q, &nvmehost.Command{Words: [16]uint32{0x0c}}, 0x105)
	if health := r.expect(q, nvmehost.GetLog(2, 0, 512), 0).In; health[0] != 4 || health[80] != 7 {
		t.Errorf("the health log starts % x", health[:96])
	}
}

func TestASilentHostLosesItsQueues(t *testing.T) {
	r := start(t)
	c := r.connect(nvmehost.Options{}, 1)
	r.expect(c.Admin, nvmehost.SetFeature(0x0f, 100), 0)
	if _, err := c.Queues[0].Next(); !errors.Is(err, io.EOF) {
		t.Errorf("the I/O queue: %v", err)
	}
}

func TestShutdownFlushes(t *testing.T) {
	var last atomic.Value
	r := start(t, func(r *rig) {
		r.volume.Change(func(i *block.Info) { i.WriteBack = true })
		r.volume.Intercept = func(call string) error { last.Store(call); return nil }
	})
	c, write, shutdown := r.connect(nvmehost.Options{}, 1), r.Write(r.data(512), 0), nvmehost.Enable()
	write.Words[12] |= 1 << 30
	shutdown.Words[12] |= 1 << 14
	r.expect(c.Queues[0], write, 0)
	calls := []any{last.Load()}
	r.expect(c.Admin, shutdown, 0)
	state := r.expect(c.Admin, &nvmehost.Command{Words: [16]uint32{0: 0x7f, 1: 4, 11: 0x1c}}, 0).Result
	if calls = append(calls, last.Load()); !slices.Equal(calls, []any{"write fua", "flush"}) || state != 9 {
		t.Errorf("the volume saw %q, and the state is %#x", calls, state)
	}
}

// A host learns of the cache once, when it connects, so it must hear of one whatever its volumes have.
func TestAHostAlwaysHasReasonToFlush(t *testing.T) {
	r := start(t)
	admin := r.connect(nvmehost.Options{}, 0).Admin
	r.expect(admin, nvmehost.SetFeature(featureWriteCache, 0), uint16(notChangeable&^final))
	present := r.expect(admin, nvmehost.Identify(1, 0), 0).In[525] & 1
	enabled := r.expect(admin, &nvmehost.Command{Words: [16]uint32{0: opGetFeatures, 10: featureWriteCache}}, 0).Result
	if present != 1 || enabled != 1 {
		t.Errorf("with only a write-through volume, the cache is present: %d, and enabled: %d", present, enabled)
	}
}

func TestHostsGetAQueueForEachCoreUntilThoseRunShort(t *testing.T) {
	s := &Server{maxQueues: maxQueues, controllers: map[uint16]*controller{}}
	var grants []int
	total := 0
	for id := range uint16(64) { // they all ask before any connects
		s.controllers[id] = &controller{}
		grants = append(grants, s.grant(s.controllers[id], 64))
		total += grants[id] + 1
	}
	if grants[8] != 64 || grants[63] != usualIOQueues || total > s.maxQueues {
		t.Errorf("%d queues in all: %v", total, grants)
	}
}

func TestAThinNamespaceShowsWhatItUses(t *testing.T) {
	r := start(t)
	c := r.connect(nvmehost.Options{}, 1)
	expect := func(sectors uint64) {
		t.Helper()
		p := r.expect(c.Admin, nvmehost.Identify(0, 1), 0).In
		if size, capacity, used := le.Uint64(p), le.Uint64(p[8:]), le.Uint64(p[16:]); size != volumeSize/512 || capacity != size || used != sectors || p[24]&1 == 0 {
			t.Errorf("NSZE is %d, NCAP %d, NSFEAT %#x, and NUSE %d, want %d", size, capacity, p[24], used, sectors)
		}
	}
	expect(0)
	r.expect(c.Queues[0], r.Write(r.data(1<<20), 0), 0)
	expect(2048)
	r.expect(c.Queues[0], ranges(r, 0, 1024), 0)
	expect(1024)
}

func TestAVolumeThatComesBackUnderANewIDIsToldOfAgain(t *testing.T) {
	r := start(t)
	q := r.connect(nvmehost.Options{}, 0).Admin
	r.expect(q, nvmehost.SetFeature(0x0b, 1<<8), 0)
	r.change(func(units map[uint16]block.Device) { delete(units, 1); units[2] = r.volume })
	r.expect(q, &nvmehost.Command{Words: [16]uint32{0x0c}}, 0)
	for round, want := range []uint64{2<<32 | 1, 2} {
		next := &nvmehost.Command{Words: [16]uint32{0x0c}}
		r.ok(q.Submit(next))
		if log := r.expect(q, nvmehost.GetLog(4, 0, 4096), 0).In; le.Uint64(log) != want {
			t.Fatalf("log %d starts % x", round, log[:8])
		}
		r.expect(q, &nvmehost.Command{Words: [16]uint32{opKeepAlive}}, 0)
		if told := next.Result == 0x00040002; told != (round == 0) {
			t.Fatalf("after log %d the host is told again: %t", round, told)
		}
	}
}
