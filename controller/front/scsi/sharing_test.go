package scsi

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/controller/front/reserve"
)

const reserveVolume = "16"

// logIn starts another session with the same volumes.
func (h *host) logIn(port string) *host {
	return &host{T: h.T, volume: h.volume, nexus: h.nexus.target.NewNexus("host", port)}
}

// path is such a session, once it has been told that it is new.
func (h *host) path(port string) *host {
	other := h.logIn(port)
	for lun := range other.nexus.visible() {
		other.expect(sensePowerOn, lun, testUnitReady)
	}
	return other
}

func (h *host) reserveOut(want Sense, action int, kind reserve.Type, key, other uint64) {
	h.Helper()
	list := be.AppendUint64(be.AppendUint64(be.AppendUint64(nil, key), other), 0)
	h.expect(want, 1, fmt.Sprintf("5f %02x %02x 0000 00000018 00", action, byte(kind)), list...)
}

// beginWrite returns a write that is waiting for its data.
func (h *host) beginWrite() *Command {
	c, r := new(Command), Request{LUN: 1, Direction: DataOut, Expected: 512}
	copy(r.CDB[:], usage(writeFirst))
	h.nexus.Begin(c, r)
	return c
}

func TestFencingWaitsForTheLosersWrites(t *testing.T) {
	const kind = reserve.WriteExclusiveRegistrantsOnly
	for name, fence := range map[string]func(winner *host){
		"preempt": func(h *host) { h.reserveOut(good, actionPreemptAndAbort, kind, 1, 2) },
		"reset":   func(h *host) { h.nexus.ResetUnit(1)() },
	} {
		synctest.Test(t, func(t *testing.T) {
			winner := newHost(t)
			loser, open, fenced := winner.path("second"), make(chan struct{}), make(chan struct{})
			winner.reserveOut(good, actionRegister, 0, 0, 1)
			loser.reserveOut(good, actionRegister, 0, 0, 2)
			loser.reserveOut(good, actionReserve, kind, 2, 0)
			winner.volume.Intercept = func(string) error { <-open; return nil }
			running, waiting := loser.beginWrite(), loser.beginWrite()
			commit := &blocktest.Commit{Closed: make(chan struct{})}
			winner.volume.Commit = commit
			go func() { running.Execute(sector); running.Settle() }()
			synctest.Wait()
			go func() { fence(winner); close(fenced) }()
			for _, step := range []chan struct{}{open, commit.Closed} {
				synctest.Wait()
				select {
				case <-fenced:
					t.Errorf("%s: done while a write was in the volume, or not yet durable", name)
				default:
				}
				close(step)
			}
			<-fenced
			if waiting.Execute(sector); waiting.Sense != senseTaskAborted {
				t.Errorf("%s: a write from before ends with %+x", name, waiting.Sense)
			}
		})
	}
}

func TestRegistrantsAreTold(t *testing.T) {
	const kind = reserve.ExclusiveAccessRegistrantsOnly
	a := newHost(t)
	b := a.path("second")
	a.reserveOut(good, actionRegister, 0, 0, 1)
	b.reserveOut(good, actionRegister, 0, 0, 2)
	a.reserveOut(good, actionReserve, kind, 1, 0)
	a.reserveOut(senseInvalidRelease, actionRelease, reserve.WriteExclusive, 1, 0)
	a.reserveOut(good, actionRelease, kind, 1, 0)
	a.reserveOut(good, actionReserve, kind, 1, 0)
	b.expect(senseReleased, 1, testUnitReady)
	b.expectBytes(b.expect(good, 1, "5e 03 0000000000 002c 00"),
		"00000002 00000048  0000000000000001 00000000 01 06 00000000 0001 0000000c  45 00 0008 6669727374000000")

	late := a.beginWrite()
	b.reserveOut(good, actionPreempt, kind, 2, 1)
	if late.Execute(sector); late.Sense != senseConflict {
		t.Errorf("a write whose data came after the preemption ends with %+x", late.Sense)
	}
	a.expect(sensePreempted, 1, testUnitReady)
	a.expect(senseConflict, 1, readFirst)
	a.expect(senseConflict, 1, reserveVolume)

	b.nexus.Close()
	b = a.path("second") // a registration belongs to the port, not the session
	b.expect(good, 1, writeFirst, sector...)
	a.reserveOut(good, actionRegister, 0, 0, 1)
	a.reserveOut(good, actionClear, 0, 1, 0)
	a.expect(good, 1, testUnitReady)
	b.expect(senseCleared, 1, testUnitReady)
}

func TestAHoldEndsWithItsSession(t *testing.T) {
	a := newHost(t)
	b := a.path("second")
	b.expect(good, 1, reserveVolume)
	a.expect(senseConflict, 1, readFirst)
	a.reserveOut(senseConflict, actionRegister, 0, 0, 1)
	b.nexus.Close()
	a.expect(good, 1, readFirst)
	a.logIn("second").expect(senseNexusLost, 1, readFirst)
}

func TestANewSessionIsToldOfAResetOnEveryLUN(t *testing.T) {
	h := newHost(t)
	h.attach(2, blocktest.New("second", volumeSize))
	h.expect(good, 1, listLUNs)
	h.expect(good, 1, reserveVolume)
	h.nexus = NewTarget(h).NewNexus("host", "first") // as after a restart
	h.expect(good, 1, listLUNs)
	for lun := range h.units {
		h.expect(sensePowerOn, lun, writeFirst, sector...)
		h.expect(good, lun, writeFirst, sector...)
	}
}

// apart is a masking in which the initiator "host" can lose its volumes while others keep them.
type apart struct {
	*host
	away bool
}

func (m *apart) Units(name string) map[uint16]block.Device {
	if m.away && name == "host" {
		return nil
	}
	return m.units
}

func TestAHolderIsToldThatOthersPassedWhileItWasDetached(t *testing.T) {
	a := newHost(t)
	masking := &apart{host: a}
	target := NewTarget(masking)
	a.nexus = target.NewNexus("host", "first")
	b := &host{T: t, nexus: target.NewNexus("other", "second")}
	a.expect(sensePowerOn, 1, testUnitReady)
	b.expect(sensePowerOn, 1, testUnitReady)
	a.expect(good, 1, reserveVolume)
	masking.away = true
	b.expect(good, 1, writeFirst, sector...)
	masking.away = false
	a.expect(sensePowerOn, 1, writeFirst, sector...)
	b.expect(good, 1, reserveVolume)
}

func TestAReaderCannotDisturbWriters(t *testing.T) {
	writer := newHost(t)
	writer.expect(good, 1, reserveVolume)
	writer.volume.Change(func(info *block.Info) { info.ReadOnly = true }) // as the reader has it
	writer.expect(senseModesChanged, 1, testUnitReady)
	writer.logIn("reader").nexus.ResetTarget()()
	writer.expect(good, 1, readFirst)
	writer.expect(good, 1, "17")
	writer.reserveOut(senseWriteProtected, actionRegister, 0, 0, 1)
}

func copyList(from, to block.Device, sectors uint16, toSector uint64) []byte {
	list := usage("00 18 0040 00000000 0000001c 00000000")
	for _, d := range []block.Device{from, to} {
		wwn := d.Info().WWN
		list = slices.Concat(list, usage("e4 00 0000 01030010"), wwn[:], usage("00000000 00000200"))
	}
	list = be.AppendUint16(append(list, usage("02 00 0018 0000 0001 0000")...), sectors)
	return be.AppendUint64(be.AppendUint64(list, 0), toSector)
}

func (h *host) copy(want Sense, list []byte) {
	h.Helper()
	h.expect(want, 1, fmt.Sprintf("83 00 0000000000000000 %08x 00 00", len(list)), list...)
}

func TestCopyReachesOnlyWhatTheHostMay(t *testing.T) {
	h, other := newHost(t), blocktest.New("other", volumeSize)
	in, out := copyList(other, h.volume, 1, 0), copyList(h.volume, other, 1, 0)
	if err := other.Write(sector, 0, false); err != nil {
		t.Fatal(err)
	}
	h.copy(senseCopyUnreachable, in)
	h.copy(senseCopyUnreachable, out)
	h.attach(2, other)
	h.expect(good, 0, listLUNs)
	rival := h.path("rival")
	rival.expect(good, 2, reserveVolume)
	h.copy(senseConflict, in)
	h.copy(senseConflict, out)
	rival.nexus.Close()
	other.Change(func(info *block.Info) { info.ReadOnly = true })
	h.copy(senseWriteProtected, out)
	h.copy(senseCopyFailed, copyList(other, h.volume, 1, 1<<64-1))
	h.copy(good, in)
	if !bytes.Equal(h.expect(good, 1, readFirst), sector) {
		t.Error("the sector was not copied")
	}
}

// FuzzCopyList relies on the device, which panics at a range outside the volume.
func FuzzCopyList(f *testing.F) {
	own, foreign := blocktest.New("volume", volumeSize), blocktest.New("foreign", volumeSize)
	f.Add(copyList(own, own, 100, 16))
	f.Add(copyList(own, foreign, 2048, 3))
	f.Fuzz(func(t *testing.T, list []byte) {
		r := Request{LUN: 1, CDB: [16]byte{0x83}, Direction: DataOut, Expected: uint32(len(list))}
		be.PutUint32(r.CDB[10:], r.Expected)
		newHost(t).run(r, list)
	})
}

func TestACopyWithAVolumeOutOfReachIsLeftToTheHost(t *testing.T) {
	h, other, notReachable := newHost(t), blocktest.New("other", volumeSize), checkCondition(0x0a, 0x0d02)
	h.copy(notReachable, copyList(other, h.volume, 1, 0))

	unlisted := copyList(h.volume, h.volume, 1, 0)
	unlisted[copyHeaderSize+2*designatorSize+7] = 2
	h.copy(checkCondition(0x0a, 0x0804), unlisted)

	h.attach(2, other)
	h.expect(good, 0, listLUNs)
	twice := copyList(h.volume, other, 1, 0)
	twice = append(twice, twice[len(twice)-segmentSize:]...)
	be.PutUint32(twice[8:], 2*segmentSize)
	other.Intercept = func(string) error { // it is detached during the first segment
		h.units = map[uint16]block.Device{1: h.volume}
		return nil
	}
	h.copy(notReachable, twice)
}

func TestWhatDisturbsNoHolderPassesAReservation(t *testing.T) {
	const start, stop, standBy, allowRemoval, preventRemoval = "1b 00 00 00 01", "1b", "1b 00 00 00 31", "1e", "1e 00 0000 01"
	holder := newHost(t)
	outsider := holder.path("second")
	holder.expect(good, 1, reserveVolume)
	outsider.expect(good, 1, allowRemoval)
	outsider.expect(senseConflict, 1, preventRemoval)
	outsider.expect(senseConflict, 1, start) // only persistent reservations let it pass
	holder.expect(good, 1, "17")

	holder.reserveOut(good, actionRegister, 0, 0, 1)
	holder.reserveOut(good, actionReserve, reserve.ExclusiveAccess, 1, 0)
	outsider.expect(good, 1, start)
	outsider.expect(good, 1, readSpaceLog)
	outsider.expect(senseConflict, 1, stop)
	outsider.expect(senseConflict, 1, standBy)
}

func TestPreemptNeedsATypeOnlyToTakeTheReservation(t *testing.T) {
	for _, action := range []int{actionPreempt, actionPreemptAndAbort} {
		a := newHost(t)
		holder, bystander := a.path("second"), a.path("third")
		for i, h := range []*host{a, holder, bystander} {
			h.reserveOut(good, actionRegister, 0, 0, uint64(i+1))
		}
		holder.reserveOut(good, actionReserve, reserve.WriteExclusive, 2, 0)
		a.reserveOut(good, action, 0, 1, 3)
		bystander.expect(sensePreempted, 1, testUnitReady)
		a.reserveOut(invalidField(2), action, 0, 1, 2)
		if s := a.volume.Reservation(); s.Type != reserve.WriteExclusive || s.Holder != "second" || len(s.Registrants) != 2 {
			t.Errorf("what is left is %+v", s)
		}
	}
}

func TestAResetIsToldOnlyOnceItIsComplete(t *testing.T) {
	resetter := newHost(t)
	writer, bystander := resetter.path("second"), resetter.path("third")
	resetter.volume.Commit = &blocktest.Commit{Closed: make(chan struct{})}
	writer.expect(good, 1, reserveVolume)
	old := writer.beginWrite()
	old.Execute(sector)

	wait := resetter.nexus.ResetUnit(1)
	bystander.expect(senseBusy, 1, testUnitReady)
	bystander.expect(senseBusy, 1, "03 00 0000 12 00")
	close(resetter.volume.Commit.Closed)
	old.Settle()
	wait()
	bystander.expect(senseReset, 1, testUnitReady)
	bystander.expect(good, 1, reserveVolume)
}

func TestARefusedReservationDoesNotSwallowTheNews(t *testing.T) {
	loser := newHost(t)
	winner := loser.path("second")
	loser.reserveOut(good, actionRegister, 0, 0, 1)
	winner.reserveOut(good, actionRegister, 0, 0, 2)
	late, r := new(Command), Request{LUN: 1, Direction: DataOut, Expected: reserveListSize}
	copy(r.CDB[:], usage("5f 01 01 0000 00000018 00"))
	loser.nexus.Begin(late, r)
	winner.reserveOut(good, actionPreempt, reserve.WriteExclusive, 2, 1)
	if late.Execute(usage("0000000000000001 0000000000000000 0000000000000000")); late.Sense != senseConflict {
		t.Errorf("the loser's reservation ends with %+x", late.Sense)
	}
	loser.expect(sensePreempted, 1, testUnitReady)
}
