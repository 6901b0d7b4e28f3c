package scsi

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
)

// The conformance suite runs against this package through the iSCSI target's tests. These cover
// what it cannot arrange: failing volumes, and changes made by an administrator.

const (
	volumeSize = 1 << 20
	stale      = 0xee // what a buffer holds from its last user

	testUnitReady   = "00"
	readFirst       = "28 00 00000000 00 0001 00"
	writeFirst      = "2a 00 00000000 00 0001 00"
	readCachingPage = "1a 08 08 00 07 00"
	listLUNs        = "a0 00 00 000000 00001000 00 00"
)

var sector = bytes.Repeat([]byte("a sector"), 64)

type host struct {
	*testing.T
	volume *blocktest.Device
	units  map[uint16]block.Device
	nexus  *Nexus
}

func (h *host) Units(string) map[uint16]block.Device { return h.units }
func (h *host) Host(string) uint64                   { return 1 }
func (h *host) Known(string) bool                    { return true }

func newHost(t *testing.T) *host {
	h := &host{T: t, volume: blocktest.New("volume", volumeSize)}
	h.units = map[uint16]block.Device{1: h.volume}
	h.nexus = NewTarget(h).NewNexus("host", "first")
	h.expect(sensePowerOn, 1, testUnitReady)
	return h
}

func (h *host) attach(lun uint16, device block.Device) {
	h.units = maps.Clone(h.units)
	h.units[lun] = device
}

// run plays the transport, and returns the data that it would send.
func (h *host) run(r Request, out []byte) (*Command, []byte) {
	c := new(Command)
	if h.nexus.Begin(c, r); c.Failed() {
		return c, nil
	}
	buffer := bytes.Repeat([]byte{stale}, c.BufferSize())
	if c.Direction == DataOut {
		clear(buffer[:c.Transfer()])
		copy(buffer[:c.Transfer()], out)
	}
	if c.Execute(buffer); c.Direction != DataIn {
		return c, nil
	}
	return c, buffer[:c.Transfer()]
}

func (h *host) expect(want Sense, lun uint16, cdb string, out ...byte) []byte {
	h.Helper()
	r := Request{LUN: lun, Direction: DataIn, Expected: 4096}
	if copy(r.CDB[:], usage(cdb)); out != nil {
		r.Direction, r.Expected = DataOut, uint32(len(out))
	}
	c, in := h.run(r, out)
	if c.Sense != want {
		h.Fatalf("%s on LUN %d: got %+x, want %+x", cdb, lun, c.Sense, want)
	}
	return in
}

func (h *host) expectBytes(got []byte, want string) {
	h.Helper()
	if !bytes.Equal(got, usage(want)) {
		h.Errorf("got % x, want %s", got, want)
	}
}

func TestSenseData(t *testing.T) {
	h := newHost(t)
	h.expect(senseInvalidOpcode, 1, "c7")
	h.expect(invalidField(1), 1, "9e 1f")
	h.expect(invalidField(5), 1, "00 00 000000 04")
	h.expect(good, 1, writeFirst, sector...)
	other := slices.Clone(sector)
	other[300]++
	h.expect(miscompare(300), 1, "2f 02 00000000 00 0001 00", other...)
	for sense, want := range map[Sense]string{
		senseInvalidOpcode: "70 00 05 00000000 0a 00000000 2000 00 000000",
		senseOutOfSpace:    "70 00 07 00000000 0a 00000000 2707 00 000000",
		invalidField(5):    "70 00 05 00000000 0a 00000000 2400 00 c00005",
		miscompare(300):    "f0 00 0e 0000012c 0a 00000000 1d00 00 000000",
	} {
		data := sense.Fixed()
		h.expectBytes(data[:], want)
	}
}

func TestVolumeErrors(t *testing.T) {
	h := newHost(t)
	for cause, want := range map[error]Sense{
		block.ErrFull: senseOutOfSpace, block.ErrReadOnly: senseWriteProtected, block.ErrGone: senseNoSuchUnit,
		block.ErrBusy: senseBusy, errors.New("damaged"): senseWriteError,
	} {
		h.volume.Intercept = func(string) error { return fmt.Errorf("wrapped: %w", cause) }
		h.expect(want, 1, writeFirst, sector...)
	}
	h.volume.Intercept = func(string) error { return errors.New("damaged") }
	if in := h.expect(senseReadError, 1, readFirst); len(in) > 0 {
		t.Errorf("a failed read returned %d bytes", len(in))
	}
}

func TestDurabilityReachesTheVolume(t *testing.T) {
	h := newHost(t)
	var calls []string
	h.volume.Intercept = func(call string) error { calls = append(calls, call); return nil }
	h.expect(good, 1, writeFirst, sector...)
	h.expect(good, 1, "2a 08 00000000 00 0001 00", sector...)
	h.expect(good, 1, "35")
	h.expect(good, 1, "2e 00 00000000 00 0001 00", sector...)
	if want := []string{"write", "write fua", "flush", "write fua", "read"}; !slices.Equal(calls, want) {
		t.Errorf("the volume saw %q, want %q", calls, want)
	}
	h.expectBytes(h.expect(good, 1, readCachingPage), "17 00 10 00  08 12 00")
	h.volume.Change(func(info *block.Info) { info.WriteBack, info.ReadOnly = true, true })
	h.expect(senseModesChanged, 1, testUnitReady)
	h.expectBytes(h.expect(good, 1, readCachingPage), "17 00 90 00  08 12 04")
	h.expectBytes(h.expect(good, 1, "5a 10 08 00 000000 001b 00"), "002a 00 90 01 00 0010  0000000000000800 00000000 00000200  08 12 04")
}

func TestUnitAttentions(t *testing.T) {
	h := newHost(t)
	once := func(attention Sense) {
		t.Helper()
		h.expect(good, 1, "12 00 00 0060 00") // INQUIRY neither reports nor clears one
		h.expect(attention, 1, testUnitReady)
		h.expect(good, 1, testUnitReady)
	}
	h.attach(1, h.volume) // a new map, but no news
	h.expect(good, 1, testUnitReady)

	h.volume.Change(func(info *block.Info) { info.Size *= 2 })
	once(senseCapacityChanged)
	h.volume.Change(func(info *block.Info) { info.ReadOnly = true })
	once(senseModesChanged)
	h.attach(2, blocktest.New("second", volumeSize))
	once(senseLUNsChanged)
	h.units = map[uint16]block.Device{1: h.volume}
	once(senseLUNsChanged)
	h.expect(senseNoSuchUnit, 2, testUnitReady)

	h.attach(1, blocktest.New("another", volumeSize))
	h.expect(good, 0, listLUNs) // which settles the change of LUNs, but not of the volume
	once(sensePowerOn)

	h.nexus.ResetUnit(1)()
	h.expectBytes(h.expect(good, 1, "03 00 0000 0e 00"), "70 00 06 00000000 0a 00000000 2903")
	h.expect(good, 1, testUnitReady)
}

func TestLUNZeroAnswersWithNothingAttached(t *testing.T) {
	h := newHost(t)
	h.attach(300, h.volume)
	list := h.expect(good, 0, listLUNs)
	h.expectBytes(list, "00000010 00000000  0001000000000000 412c000000000000")
	h.expectBytes(h.expect(good, 0, "12 00 00 0001 00"), "7f")
	h.expect(senseNoSuchUnit, 0, readFirst)
	if lun := ParseLUN([8]byte(list[16:])); lun != 300 {
		t.Errorf("LUN 300 came back as %d", lun)
	}
	if lun := ParseLUN([8]byte{1: 1, 3: 1}); lun <= MaxLUN {
		t.Errorf("a LUN of two levels was taken for %d", lun)
	}
}

func TestProvisioning(t *testing.T) {
	h := newHost(t)
	const status, twoRanges = "9e 12 0000000000000001 00001000 00 00", "42 00 00000000 00 0028 00"
	h.expect(good, 1, "41 00 00000000 00 0800 00", sector...)
	h.expect(senseOutOfRange, 1, twoRanges,
		usage("0026 0020 00000000  0000000000000000 00000008 00000000  ffffffffffffffff 00000002 00000000")...)
	h.expect(good, 1, twoRanges,
		usage("0026 0020 00000000  0000000000000007 0000000a 00000000  0000000000000800 00000000 00000000")...)
	h.expectBytes(h.expect(good, 1, status), "00000034 00000000"+
		"0000000000000001 00000007 00000000  0000000000000008 00000008 01000000  0000000000000010 000007f0 00000000")
	if got := h.expect(good, 1, "28 00 00000006 00 0002 00"); !bytes.Equal(got, slices.Concat(sector, make([]byte, 512))) {
		t.Error("the edge of an unaligned UNMAP was not zeroed, or its neighbour was")
	}
}

// FuzzCommand relies on the device, which panics at a range outside the volume.
func FuzzCommand(f *testing.F) {
	for _, op := range operations() {
		cdb := make([]byte, len(op.usage))
		cdb[0], cdb[1] = op.opcode(), byte(op.action())
		for _, countAt := range []int{len(cdb) - 2, len(cdb) - 3} {
			counted := slices.Clone(cdb)
			counted[countAt] = 32
			for _, direction := range []Direction{DataIn, DataOut} {
				f.Add(counted, uint8(1), uint8(direction), uint32(0), []byte{})
				f.Add(counted, uint8(1), uint8(direction), uint32(512), sector)
			}
		}
	}
	f.Fuzz(func(t *testing.T, cdb []byte, lun, direction uint8, expected uint32, out []byte) {
		r := Request{LUN: uint16(lun % 2), Direction: Direction(direction % 3)}
		if copy(r.CDB[:], cdb); r.Direction != NoData {
			r.Expected = expected
		}
		h := newHost(t)
		c, in := h.run(r, out)
		if c.BufferSize() > block.MaxTransfer || len(in) > int(r.Expected) || c.Failed() && len(in) > 0 {
			t.Fatalf("%+v: a buffer of %d bytes, %d returned", c.Sense, c.BufferSize(), len(in))
		}
		stored := make([]byte, volumeSize)
		if err := h.volume.Read(stored, 0); err != nil {
			t.Fatal(err)
		}
		if bytes.Contains(in, bytes.Repeat([]byte{stale}, 4)) || bytes.IndexByte(out, stale) < 0 && bytes.IndexByte(stored, stale) >= 0 {
			t.Fatal("what the buffer held before has leaked")
		}
	})
}
