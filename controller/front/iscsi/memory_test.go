package iscsi

import (
	"bytes"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

func (i *initiator) readLargest() []byte {
	return i.readBack(0, block.MaxTransfer, 256<<10, block.MaxTransfer)
}

func (i *initiator) askWithoutReading() {
	for range commandWindow {
		i.out.add(new(i.read(0, block.MaxTransfer)), nil)
	}
	i.check(i.out.Flush(i.socket))
}

func TestStalledInitiatorsLeaveThePoolToOthers(t *testing.T) {
	f := start(t)
	data := realBytes(t, block.MaxTransfer)
	f.check(f.volume.Write(data, 0, false))
	silent := f.connect(eager...)
	for range commandWindow {
		silent.send(silent.write(0, block.MaxTransfer), data[:32<<10])
	}
	silent.expect(opR2T)
	silent.ping()

	for range transport.Shares {
		f.connect(eager...).askWithoutReading()
	}

	healthy := f.dial()
	healthy.offer(append(eager, pair{"InitiatorName", testHost + "-2"}, pair{"TargetName", testTarget}))
	healthy.expectLogin(0)
	healthy.expectNewSession()
	for range 8 {
		if !bytes.Equal(healthy.readLargest(), data) {
			t.Fatal("read other bytes")
		}
	}
}

func TestStalledInitiatorsAreDropped(t *testing.T) {
	t.Parallel()
	f := start(t, func(f *fixture) { f.server.timeouts.stall = time.Second })
	idle, silent, deaf := f.connect(), f.connect(), f.connect(eager...)
	f.server.mu.Lock()
	name := sessionName{initiator: testHost}
	be.PutUint32(name.isid[2:], deaf.isid)
	ended := f.server.sessions[name].ended
	f.server.mu.Unlock()

	deaf.askWithoutReading()
	silent.send(silent.write(0, 4096), nil)
	silent.expectClosed()
	select {
	case <-ended:
	case <-time.After(patience):
		t.Error("the target kept an initiator that does not read")
	}
	idle.ping()
}

// Every command is sent before any R2T is answered, so the data that would free a buffer is
// behind a hundred commands that need one.
func TestFullWindowOfWritesOnTheSmallestPool(t *testing.T) {
	const size, first = 1 << 20, 32 << 10
	f, source := start(t), realBytes(t, 2*size)
	i := f.connect(eager...)
	data := make(map[uint32][]byte)
	for n := range commandWindow {
		h := i.write(n*size, size)
		data[h.get(taskTag)] = source[n*1000:][:size]
		i.send(h, data[h.get(taskTag)][:first])
	}
	for left := commandWindow; left > 0; {
		switch h, _ := i.receive(); {
		case h.opcode() == opR2T:
			i.answer(h, data[h.get(taskTag)], maxSegment)
		case h.opcode() == opResponse && h[3] == byte(scsi.StatusGood):
			left--
		default:
			t.Fatalf("got % x", h[:])
		}
	}
	for n := range commandWindow {
		f.expectVolume(int64(n*size), source[n*1000:][:size])
	}
}

func TestNoMemoryAtAllIsTaskSetFull(t *testing.T) {
	f := start(t)
	i, data := f.connect(), realBytes(t, 4096)
	pool, reserve := f.server.config.Buffers.Get(transport.MinBufferLimit), f.server.allowance.Reserve.Get(transport.MinBufferLimit/2)
	defer pool.Release()
	i.send(i.write(0, len(data)), data)
	i.expectStatus(scsi.StatusTaskSetFull)
	reserve.Release()
	i.send(i.write(0, len(data)), data)
	i.expectStatus(scsi.StatusGood)
	f.expectVolume(0, data)
}

// exchange keeps depth reads, or writes, in flight for one round.
func (i *initiator) exchange(depth int, data []byte, write bool) {
	for n := range depth {
		if write {
			h := i.write(n*len(data), len(data))
			i.out.lend(&h, data)
		} else {
			h := i.read(n*len(data), len(data))
			i.out.add(&h, nil)
		}
	}
	if err := i.out.Flush(i.socket); err != nil {
		i.Fatal(err)
	}
	for range depth {
		if h, err := i.in.next(); err != nil || h[3] != byte(scsi.StatusGood) {
			i.Fatal(h, err)
		}
	}
}

func TestCommandsDoNotAllocate(t *testing.T) {
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector, sync.Pool drops buffers on purpose")
	}
	i, data := start(t).connect(eager...), realBytes(t, 8192)
	round := func() {
		i.exchange(32, data, true)
		i.exchange(32, data, false)
	}
	round()
	if allocations := testing.AllocsPerRun(500, round); allocations > 0 {
		t.Errorf("%v allocations for 64 commands", allocations)
	}
}

func BenchmarkDepth32(b *testing.B) {
	for name, write := range map[string]bool{"read": false, "write": true} {
		b.Run(name, func(b *testing.B) {
			i, data := start(b).connect(eager...), realBytes(b, 4096)
			b.ReportAllocs()
			b.SetBytes(32 * 4096)
			for b.Loop() {
				i.exchange(32, data, write)
			}
		})
	}
}
