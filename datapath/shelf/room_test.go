package shelf

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// rationed is a sparse file whose quota can run out.
type rationed struct {
	drive.Drive
	drive.Thin
	exceeded atomic.Bool
}

func (d *rationed) Start(r *drive.Request) {
	if d.exceeded.Load() && !r.Verb.Reads() {
		r.Done(syscall.EDQUOT)
	} else {
		d.Drive.Start(r)
	}
}

// sparseShelf has three drives attached, for reading only.
func sparseShelf(t *testing.T) (s *Shelf, drives []*rationed) {
	s = New(Layout{Parity: 1, RingSize: 1 << 20, UnitSize: 1 << 20}, time.Minute, slog.New(slog.DiscardHandler))
	t.Cleanup(s.Close)
	for slot := range Slot(3) {
		d, err := drive.Create(filepath.Join(t.TempDir(), fmt.Sprint(slot)), 64<<20)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = d.Close() })
		drives = append(drives, &rationed{Drive: d, Thin: d.(drive.Thin)})
		s.Enrol(Identity{Slot: slot, Size: d.Size()})
		if err := s.Attach(slot, drives[slot]); err != nil {
			t.Fatal(err)
		}
	}
	s.SetReserve(0, 4)
	return s, drives
}

func allocated(t *testing.T, d drive.Drive) int64 {
	info, err := os.Stat(d.Name())
	if err != nil || info.Size() != d.Size() {
		t.Fatalf("%v: %+v", err, info)
	}
	return info.Sys().(*syscall.Stat_t).Blocks * 512
}

func writeUnit(s *Shelf, u Unit) (failed Set) {
	batch := s.NewBatch()
	defer batch.Release()
	batch.WriteDurable(u.Slot, s.Offset(u), buffer.Aligned(int(s.UnitSize)))
	return batch.Run()
}

func TestOnlyWritableMembersHoldACushion(t *testing.T) {
	s, drives := sparseShelf(t)
	if s.tendRoom(); allocated(t, drives[0]) != 0 {
		t.Error("a drive that is only read was changed")
	}
	s.EnableWrites()
	if s.tendRoom(); allocated(t, drives[0]) < s.UnitSize {
		t.Error("a writable drive has no cushion")
	}
	if s.Forget(0); allocated(t, drives[0]) >= s.UnitSize {
		t.Error("a drive took its cushion out of the array")
	}
}

func TestUnitsThatWereNeverDiscardedAreGivenBack(t *testing.T) {
	s, drives := sparseShelf(t)
	s.EnableWrites()
	s.SetAccepting(s.Writable(), true)
	s.tendRoom()
	before := allocated(t, drives[0])
	for _, index := range []uint32{0, 20, 21, 22, 61} {
		writeUnit(s, Unit{0, index})
	}
	if err := s.Claim(Unit{0, 21}); err != nil {
		t.Fatal(err)
	}
	free := s.FreeUnits()
	s.GiveBack()
	if units := (allocated(t, drives[0]) - before + s.UnitSize/2) / s.UnitSize; units != 1 || s.FreeUnits() != free {
		t.Errorf("%d units take room, want 1; %d are free, want %d", units, s.FreeUnits(), free)
	}
}

func TestAnExceededQuotaStopsWritesAndFailsNoDrive(t *testing.T) {
	s, drives := sparseShelf(t)
	s.EnableWrites()
	all := s.Writable()
	s.SetAccepting(all, true)
	drives[1].exceeded.Store(true)
	if writeUnit(s, Unit{1, 0}) == 0 || s.Writable() != 0 || s.Readable() != all || s.Members()[1].Failure != nil {
		t.Errorf("writable %b, readable %b, %+v", s.Writable(), s.Readable(), s.Members()[1])
	}
	if _, err := s.Allocate(); !errors.Is(err, base.ErrReadOnly) || !strings.Contains(err.Error(), filepath.Dir(drives[1].Name())) {
		t.Errorf("allocating: %v", err)
	}
	drives[1].exceeded.Store(false)
	if s.EnableWrites(); s.Writable() != all || s.Stopped() != nil || writeUnit(s, Unit{1, 0}) != 0 {
		t.Errorf("with room again, writable %b: %v", s.Writable(), s.Stopped())
	}
}
