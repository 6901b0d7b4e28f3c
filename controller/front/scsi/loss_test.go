package scsi

import "testing"

const (
	inquire  = "12 00 00 0060 00"
	measure  = "25"
	writeFUA = "2a 08 00000000 00 0001 00"
)

func newHostAfterLoss(t *testing.T, first ...string) *host {
	h := newHost(t)
	h.volume.Lost.Store(true)
	h.send(first...)
	return h
}

func (h *host) send(commands ...string) {
	h.Helper()
	for _, cdb := range commands {
		h.expect(good, 1, cdb)
	}
}

func (h *host) expectUntold(want bool) {
	h.Helper()
	if got := h.volume.Lost.Load(); got != want {
		h.Fatalf("the host has yet to be told: %t", got)
	}
}

func TestAResumedSessionHearsOfLostWrites(t *testing.T) {
	for _, first := range [][]string{nil, {measure, inquire, measure}, {readFirst, inquire, measure}, {"12 01 83 0060 00", measure}, {inquire}} {
		h := newHostAfterLoss(t, first...)
		h.expect(good, 1, writeFirst, sector...)
		h.expect(senseWritesLost, 1, writeFUA, sector...)
		h.expect(senseWritesLost, 1, synchronize)
		h.expectUntold(true)
		h.nexus.Close() // and the answer may be lost
		h = h.path("first")
		h.expect(senseWritesLost, 1, synchronize)
		h.send(synchronize)
		h.expectUntold(false)
	}
}

func TestAHostThatFindsTheDiskAnewIsNotFailed(t *testing.T) {
	h := newHostAfterLoss(t, inquire, measure, readFirst)
	h.expectUntold(true)
	h.expect(good, 1, writeFUA, sector...)
	h.send(synchronize)
	h.expectUntold(false)
}

func TestANewPathDoesNotSpeakForAHostThatKeptTheDisk(t *testing.T) {
	h := newHostAfterLoss(t, readFirst)
	second := h.path("second")
	second.send(inquire, measure)
	second.expect(senseWritesLost, 1, synchronize)
	second.send(synchronize)
	h.expect(senseWritesLost, 1, synchronize)
}
