package iscsi

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

func TestResetWaitsForOtherSessions(t *testing.T) {
	writes := newGate()
	f := start(t, writes.before("write"))
	writer, resetter, data := f.connect(), f.connect(), realBytes(t, 512)
	writer.send(writer.write(512, 512), nil)
	h, _ := writer.expect(opR2T)
	r2t := *h
	writer.send(writer.write(0, 512), data)
	<-writes.entered
	resetter.manage(unitReset, header{})
	resetter.ping()
	close(writes.open)
	resetter.expectManaged(functionComplete)
	f.expectVolume(0, data)

	writer.expectStatus(scsi.StatusGood)
	writer.answer(&r2t, data, 512)
	writer.expectStatus(scsi.StatusTaskAborted)
	writer.testUnitReady()
	writer.expectStatus(scsi.StatusCheckCondition, 0x06, 0x29, 0x03)
	f.expectVolume(512, make([]byte, 512))
}

func TestLimitedCommandsWaitWithoutBuffers(t *testing.T) {
	f := start(t)
	f.masking.attach(2, blocktest.New("free", volumeSize))
	f.volume.Set(block.Limits{Bandwidth: block.MaxTransfer / 15})
	i := f.connect(eager...)
	i.readLargest()
	waiting := i.read(0, block.MaxTransfer) // for 15 s, and would take the session's whole share
	i.send(waiting, nil)
	i.send(i.read(0, block.MaxTransfer), nil)
	i.expectStatus(scsi.StatusTaskSetFull)
	other := i.read(0, 4096)
	other[9] = 2
	i.send(other, nil)
	if h, _ := i.expect(opDataIn); h.get(taskTag) != other.get(taskTag) {
		t.Fatal("the limited read went first")
	}
	i.manage(abortTask, waiting)
	i.expectManaged(functionComplete)
}

func TestLimitedWritesArrive(t *testing.T) {
	f, data := start(t), realBytes(t, 64<<10)
	f.volume.Set(block.Limits{IOPS: 10})
	i := f.connect(eager...)
	for n, length := range []int{512, 512, 512, 4096, len(data)} {
		i.send(i.write(n<<20, length), data[:min(length, 4096)])
		if length > 4096 {
			r2t, _ := i.expect(opR2T)
			i.answer(r2t, data, maxSegment)
		}
		i.expectStatus(scsi.StatusGood)
		f.expectVolume(int64(n<<20), data[:length])
	}
}

// A slow volume's limits hold every command for a moment.
type slow struct {
	*blocktest.Device
	bookings atomic.Int32
}

func (s *slow) Admit(int) (time.Time, bool) {
	s.bookings.Add(1)
	return time.Now().Add(10 * time.Millisecond), true
}

func TestAWriteThatIsSentAgainHasKeptItsTurn(t *testing.T) {
	f, data := start(t), realBytes(t, 4096)
	limited := &slow{Device: f.volume}
	f.masking.attach(1, limited)
	i := f.connect()
	write := func(offset int, status scsi.Status, bookings int32) {
		t.Helper()
		i.send(i.write(offset, len(data)), data)
		if i.expectStatus(status); limited.bookings.Load() != bookings {
			t.Errorf("there have been %d bookings, want %d", limited.bookings.Load(), bookings)
		}
	}
	reserve := f.server.allowance.Reserve.Get(transport.MinBufferLimit / 2)
	write(0, scsi.StatusTaskSetFull, 1)
	reserve.Release()
	write(4096, scsi.StatusGood, 2) // another write cannot take the turn
	write(0, scsi.StatusGood, 2)
	f.expectVolume(0, data)
	write(0, scsi.StatusGood, 3) // nor does it serve twice
}

func TestIdleInitiatorMustAnswerPings(t *testing.T) {
	t.Parallel()
	i := start(t, func(f *fixture) { f.server.timeouts.idle = time.Second }).connect()
	next := i.ping().get(statSN) + 1
	for range 3 { // longer than silence would be borne
		h, _ := i.expect(opNOPIn)
		if h.get(taskTag) != noTag || h.get(transferTag) == noTag || h.get(statSN) != next {
			t.Fatalf("the ping is % x", h[:])
		}
		pong := i.immediate(opNOPOut, flagFinal)
		pong.set(taskTag, noTag)
		pong.set(transferTag, h.get(transferTag))
		i.send(pong, nil)
	}
	i.expectClosed()
}
