package iscsi

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/controller/front/scsi"
)

func TestEveryWayOfSendingAWrite(t *testing.T) {
	f, source := start(t), realBytes(t, 2<<20)
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		yesNo := map[bool]string{true: "Yes", false: "No"}
		immediate, unsolicited := seed&1 != 0, seed&2 != 0
		first := minLength + random.IntN(30<<10)
		burst, segment := first+random.IntN(100<<10), minLength+random.IntN(70<<10)
		i := f.connect(pair{"ImmediateData", yesNo[immediate]}, pair{"InitialR2T", yesNo[!unsolicited]},
			pair{"FirstBurstLength", strconv.Itoa(first)}, pair{"MaxBurstLength", strconv.Itoa(burst)},
			pair{keySegment, strconv.Itoa(segment)})

		offset, data := random.IntN(1000)*512, source[random.IntN(1<<20):][:512*(1+random.IntN(1<<(seed%12)))]
		h, sent := i.write(offset, len(data)), 0
		first = min(first, len(data))
		if immediate {
			sent = random.IntN(first + 1)
		}
		if unsolicited && sent < first {
			h[1] &^= flagFinal
		}
		i.send(h, data[:sent])
		if unsolicited {
			i.burst(h.get(taskTag), noTag, data, sent, first, segment)
			sent = first
		}
		for ; sent < len(data); sent += burst {
			r2t, _ := i.expect(opR2T)
			if int(r2t.get(bufferOffset)) != sent || int(r2t.get(desiredLength)) != min(burst, len(data)-sent) {
				t.Fatalf("seed %d: after %d of %d bytes, R2T % x", seed, sent, len(data), r2t[:])
			}
			i.answer(r2t, data, segment)
		}
		i.expectStatus(scsi.StatusGood)
		f.expectVolume(int64(offset), data)
		if !bytes.Equal(i.readBack(offset, len(data), segment, burst), data) {
			t.Fatalf("seed %d: read back other bytes", seed)
		}
	}
}

func TestR2TDoesNotWaitForTheFirstBurst(t *testing.T) {
	i := start(t).connect(eager...)
	h := i.write(0, block.MaxTransfer)
	h[1] &^= flagFinal
	i.send(h, nil)
	if r2t, _ := i.expect(opR2T); r2t.get(bufferOffset) != 32<<10 || r2t.get(desiredLength) != block.MaxTransfer-32<<10 {
		t.Errorf("R2T % x does not ask for all the rest", r2t[:])
	}
}

func TestWindowClosesAndPingsPass(t *testing.T) {
	reads := newGate()
	i := start(t, reads.before("read")).connect()
	for range commandWindow + 1 {
		i.send(i.read(0, 4096), nil)
	}
	for range commandWindow {
		<-reads.entered
	}
	i.next-- // the last was outside the window, and is ignored
	h := *i.ping()
	if h.get(expCmdSN) != i.next || h.get(maxCmdSN) != i.next-1 {
		t.Errorf("a full window is given as %d to %d at %d", h.get(expCmdSN), h.get(maxCmdSN), i.next)
	}
	close(reads.open)
	for n := range uint32(commandWindow) {
		if reply, _ := i.expect(opDataIn); reply.get(maxCmdSN) != i.next+n || reply.get(statSN) != h.get(statSN)+1+n {
			t.Fatalf("reply %d is numbered % x", n, reply[24:36])
		}
	}
	i.ping()
}

func TestImmediateCommandsAreLimited(t *testing.T) {
	flushes := newGate()
	i := start(t, flushes.before("flush")).connect()
	defer close(flushes.open)
	h := i.immediate(opCommand, flagFinal)
	h[32] = 0x35
	for range maxImmediate + 1 {
		i.send(h, nil)
	}
	if reject, _ := i.expect(opReject); reject[2] != rejectTooManyImmediate {
		t.Errorf("rejected for reason %d", reject[2])
	}
	i.ping()
}

func TestFailedWriteSwallowsItsData(t *testing.T) {
	i := start(t).connect(eager...)
	data, h := realBytes(t, 8192), i.write(volumeSize, 8192)
	h[1] &^= flagFinal
	i.send(h, data[:1000])
	i.burst(h.get(taskTag), noTag, data, 1000, len(data), 3001)
	i.expectStatus(scsi.StatusCheckCondition, 0x05, 0x21, 0x00)
	i.ping()
}

func TestWriteCannotOutliveADetach(t *testing.T) {
	f := start(t)
	i := f.connect()
	i.send(i.write(0, 4096), nil)
	r2t, _ := i.expect(opR2T)
	f.masking.units.Store(&map[uint16]block.Device{})
	i.answer(r2t, realBytes(t, 4096), 4096)
	i.expectStatus(scsi.StatusCheckCondition, 0x05, 0x25, 0x00)
	f.expectVolume(0, make([]byte, 4096))
}

func TestMalformedPDUClosesOnlyItsConnection(t *testing.T) {
	f := start(t)
	bystander, data := f.connect(), realBytes(t, 128<<10)
	solicited := func(edit func(*header), length int) func(*initiator) {
		return func(i *initiator) {
			i.send(i.write(0, 4096), nil)
			r2t, _ := i.expect(opR2T)
			h := dataOut(r2t.get(taskTag), r2t.get(transferTag), 0)
			edit(&h)
			i.send(h, data[:length])
		}
	}
	raw := func(p ...byte) func(*initiator) {
		return func(i *initiator) {
			_, err := i.socket.Write(append(p, make([]byte, headerSize-len(p))...))
			f.check(err)
		}
	}
	for name, misbehave := range map[string]func(*initiator){
		"unknown opcode":      raw(0x1f),
		"second login":        raw(0x43),
		"huge segment":        raw(0x01, 0x80, 0, 0, 0, 0xff, 0xff, 0xff),
		"additional header":   raw(0x40, 0x80, 0, 0, 1),
		"logout reason":       raw(0x46, 0x85),
		"data with a read":    func(i *initiator) { i.send(i.read(0, 512), data[:512]) },
		"more than announced": func(i *initiator) { i.send(i.write(0, 512), data[:1024]) },
		"beyond first burst":  func(i *initiator) { i.send(i.write(0, 128<<10), data[:65<<10]) },
		"unsolicited":         func(i *initiator) { i.send(i.transfer(0x8a, flagWrite, 0, 512), nil) },
		"wrong offset":        solicited(func(h *header) { h.set(bufferOffset, 512) }, 4096),
		"wrong transfer tag":  solicited(func(h *header) { h.set(transferTag, 99) }, 4096),
		"burst too long":      solicited(func(h *header) { h[1] = 0 }, 8192),
		"burst too short":     solicited(func(*header) {}, 512),
	} {
		t.Log(name)
		i := f.connect()
		misbehave(i)
		i.expect(opReject)
		i.expectClosed()
		bystander.ping()
	}
	f.expectVolume(0, make([]byte, len(data)))
}

func (i *initiator) manage(function byte, about header) {
	h := i.immediate(opManagement, flagFinal|function)
	h.set(referencedTag, about.get(taskTag))
	h.set(refCmdSN, about.get(cmdSN))
	i.send(h, nil)
}

func (i *initiator) expectManaged(want byte) {
	i.Helper()
	if h, _ := i.expect(opManagementResponse); h[2] != want {
		i.Fatalf("task management answered %d, want %d", h[2], want)
	}
}

func TestAbortWaitsForTheVolume(t *testing.T) {
	writes := newGate()
	i := start(t, writes.before("write")).connect()
	write := i.write(0, 512)
	i.send(write, realBytes(t, 512))
	<-writes.entered
	i.manage(abortTask, write)
	i.ping()
	close(writes.open)
	i.expectManaged(functionComplete)
	i.manage(abortTask, write)
	i.expectManaged(noSuchTask)
	i.manage(abortTask, i.read(0, 512)) // numbered, but never sent
	i.expectManaged(functionComplete)
}

func TestResetEndsWritesThatWaitForDataOrMemory(t *testing.T) {
	f := start(t)
	i := f.connect(eager...)
	data := realBytes(t, block.MaxTransfer)
	i.send(i.write(0, len(data)), data[:512])
	i.send(i.write(0, len(data)), data[:512])
	h, _ := i.expect(opR2T)
	r2t := *h
	i.manage(unitReset, header{})
	i.expectManaged(functionComplete)
	i.answer(&r2t, data, maxSegment) // it crossed the reset on the wire
	if h := i.ping(); h.get(maxCmdSN) != i.next+commandWindow-1 {
		t.Error("the aborted commands still take room in the window")
	}
	i.testUnitReady()
	i.expectStatus(scsi.StatusCheckCondition, 0x06, 0x29, 0x03)
	f.expectVolume(0, make([]byte, len(data)))
}

func TestLogout(t *testing.T) {
	i := start(t).connect()
	i.send(i.request(opLogout, flagFinal), nil)
	i.expect(opLogoutResponse)
	i.expectClosed()
}

func TestCloseWaitsForCommands(t *testing.T) {
	writes := newGate()
	f := start(t, writes.before("write"))
	i, data := f.connect(), realBytes(t, 4096)
	i.send(i.write(0, len(data)), data)
	<-writes.entered
	go func() {
		i.expectClosed()
		close(writes.open)
	}()
	f.check(f.server.Close())
	f.expectVolume(0, data)
}

func TestTruncatedPDUTimesOut(t *testing.T) {
	t.Parallel()
	f := start(t, func(f *fixture) { f.server.timeouts.idle = 100 * time.Millisecond })
	for _, length := range []int{headerSize / 2, headerSize + 100} {
		i := f.connect()
		_, err := i.socket.Write(wire(i.write(0, 512), realBytes(t, 512))[:length])
		f.check(err)
		i.expectClosed()
	}
	f.expectVolume(0, make([]byte, 512))
}

func TestAWriteWhoseCommitFailsIsAnError(t *testing.T) {
	f := start(t, func(f *fixture) {
		f.volume.Commit = &blocktest.Commit{Closed: make(chan struct{}), Err: block.ErrReadOnly}
	})
	i, data := f.connect(), realBytes(t, 4096)
	i.send(i.write(0, len(data)), data)
	i.ping()
	close(f.volume.Commit.Closed)
	i.expectStatus(scsi.StatusCheckCondition, 0x07, 0x27, 0x00)
}

func TestABurstMayBeClosedByAnEmptyPDU(t *testing.T) {
	f := start(t)
	i, data := f.connect(), realBytes(t, 4096)
	write := i.write(0, len(data))
	i.send(write, nil)
	r2t, _ := i.expect(opR2T)
	all, end := dataOut(write.get(taskTag), r2t.get(transferTag), 0), dataOut(write.get(taskTag), r2t.get(transferTag), len(data))
	all[1], end[1] = 0, flagFinal
	i.send(all, data)
	i.send(end, nil)
	i.expectStatus(scsi.StatusGood)
	i.ping()
	f.expectVolume(0, data)
}
