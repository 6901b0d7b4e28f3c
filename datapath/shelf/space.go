package shelf

import (
	"slices"
	"sort"

	"github.com/basalt-storage/basalt/datapath/base"
)

// SetReserve holds back, from FreeBytes and Capacity, room for size bytes of
// data and some segments more. It is spread over all drives, and sized for the
// narrower stripes that follow the loss of Parity of them, when it is needed most.
func (s *Shelf) SetReserve(size int64, segments int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	survivors := max(s.Accepting().Len()-s.Parity, s.Parity+1)
	width := min(survivors, MaxDataShards+s.Parity)
	segments += int(base.DivideUp(size, int64(width-s.Parity)*s.UnitSize))
	s.floor = base.DivideUp(segments*width, survivors)
	s.recount()
}

// FreeBytes returns how much data the free units can take, beyond the reserve, and as far as their filesystems have room.
func (s *Shelf) FreeBytes() int64 { return min(s.free.Load(), s.tightest().FreeBytes) }

// ReserveLeft returns the smallest share of its reserve that enough drives for
// a stripe still have: 1 while the reserve is untouched, 0 when it is spent.
func (s *Shelf) ReserveLeft() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	slots := s.withMoreFreeThan(0)
	if len(slots) <= s.Parity {
		return 0
	}
	left := min(1, float64(s.freeUnits(slots[s.Parity]))/float64(max(1, s.floor)))
	for _, b := range s.backings() {
		left = min(left, b.reserveLeft())
	}
	return left
}

// Capacity returns how much data the given members could take if they were empty.
func (s *Shelf) Capacity(slots Set) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dataBytes(slots, func(m *unitMap) int { return m.total })
}

func (s *Shelf) recount() { s.free.Store(s.dataBytes(s.Accepting(), (*unitMap).free)) }

func (s *Shelf) dataBytes(slots Set, count func(*unitMap) int) int64 {
	units := make([]int, 0, Slots)
	for slot := range slots.All() {
		if m := s.members[slot].Load(); m != nil {
			units = append(units, count(&m.units)-s.floor)
		}
	}
	return int64(dataUnits(units, s.Parity)) * s.UnitSize
}

// dataUnits returns how many units of data Allocate would get out of drives
// with the given units free: as many of the widest stripes as fit, then
// narrower ones from what is left on the larger drives.
func dataUnits(free []int, parity int) (data int) {
	for {
		free = slices.DeleteFunc(free, func(n int) bool { return n <= 0 })
		width := min(len(free), MaxDataShards+parity)
		if width <= parity {
			return data
		}
		stripes := sort.Search(maxUnits*Slots, func(fit int) bool {
			usable := 0 // a drive gives each stripe one unit at most
			for _, n := range free {
				usable += min(n, fit+1)
			}
			return usable < (fit+1)*width
		})
		data += stripes * (width - parity)
		for i := range free {
			free[i] -= stripes
		}
	}
}

// FreeUnits counts the free units of the accepting drives, reserve included.
func (s *Shelf) FreeUnits() (units int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for slot := range s.Accepting().All() {
		units += s.freeUnits(slot)
	}
	return units
}
