package shelf

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
)

// randomShelf has drives of equal, similar or very different sizes.
func randomShelf(t *testing.T, random *rand.Rand) (s *Shelf, units []int) {
	s = New(Layout{Parity: 1 + random.IntN(3), UnitSize: base.BlockSize}, time.Minute, slog.New(slog.DiscardHandler))
	t.Cleanup(s.Close)
	drives, spread := s.Parity+1+random.IntN([]int{6, 20, 45}[random.IntN(3)]), []int{1, 8, 40}[random.IntN(3)]
	for slot := range Slot(drives) {
		units = append(units, 4+random.IntN(spread)*(1+random.IntN(2)))
		size := s.Offset(Unit{Index: uint32(units[slot])})
		s.Enrol(Identity{Slot: slot, Size: size})
		if err := s.Attach(slot, simdrive.New("drive", size)); err != nil {
			t.Fatal(err)
		}
	}
	s.EnableWrites()
	s.SetAccepting(s.Writable(), true)
	return s, units
}

// allocate returns a stripe's bytes of data, having checked that its units are new and on different drives.
func allocate(t *testing.T, s *Shelf, taken map[Unit]bool) (int64, error) {
	units, err := s.Allocate()
	var drives Set
	for _, u := range units {
		if taken[u] || drives.Has(u.Slot) || s.Offset(u)+s.UnitSize > s.Drive(u.Slot).Size() {
			t.Fatalf("unit %v of %v is taken, shares a drive, or does not exist", u, units)
		}
		taken[u], drives = true, drives|u.Slot.Only()
	}
	return int64(len(units)-s.Parity) * s.UnitSize, err
}

func TestFreeBytesIsWhatAllocateYields(t *testing.T) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		s, units := randomShelf(t, random)
		reserved := random.IntN(2) == 0
		if reserved {
			s.SetReserve(s.UnitSize, 1)
		}
		capacity, taken, yield := s.Capacity(s.Accepting()), map[Unit]bool{}, int64(0)
		var promises []int64
		for s.FreeBytes() > 0 {
			promises = append(promises, yield+s.FreeBytes())
			size, err := allocate(t, s, taken)
			if yield += size; err != nil {
				t.Fatalf("seed %d, units %v: %d bytes are free: %v", seed, units, s.FreeBytes(), err)
			}
		}
		// With more drives than a stripe takes, the last few units may go uncounted.
		var slack int64
		if width := MaxDataShards + s.Parity; len(units) > width {
			slack = int64(width) * s.UnitSize
		}
		for _, promised := range append(promises, capacity) {
			if promised > yield || promised < yield-slack {
				t.Fatalf("seed %d, parity %d, units %v: promised %d bytes, and yielded %d", seed, s.Parity, units, promised, yield)
			}
		}
		if _, err := allocate(t, s, taken); reserved && err != nil || !reserved && !errors.Is(err, base.ErrFull) {
			t.Fatalf("seed %d: beyond the free bytes, with a reserve (%t): %v", seed, reserved, err)
		}
		for u := range taken {
			s.Free(u)
		}
		if s.FreeBytes() != capacity {
			t.Fatalf("seed %d: %d of %d bytes came back", seed, s.FreeBytes(), capacity)
		}
	}
}

func TestClaimRefusesUnitsThatAreTakenOrDoNotExist(t *testing.T) {
	s, units := randomShelf(t, rand.New(rand.NewPCG(1, 0)))
	if err := s.Claim(Unit{0, 1}); err != nil {
		t.Fatal(err)
	}
	for _, u := range []Unit{{0, 1}, {0, uint32(units[0])}, {Slot(len(units)), 0}} {
		if err := s.Claim(u); !errors.Is(err, base.ErrDamaged) {
			t.Errorf("%v: %v", u, err)
		}
	}
}
