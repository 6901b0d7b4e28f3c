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
	members := 0
	for slot := range s.members {
		if s.members[slot].Load() != nil {
			members++
		}
	}
	// Those that are lost already count among them, so that losing a drive takes nothing from the capacity.
	survivors := max(min(s.Accepting().Len(), members-s.Parity), s.Parity+1)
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
	slots := s.withMoreFreeThan(s.Accepting(), 0)
	if len(slots) <= s.Parity {
		return 0
	}
	left := min(1, float64(s.freeUnits(slots[s.Parity]))/float64(max(1, s.floor)))
	for _, b := range s.backings() {
		left = min(left, b.reserveLeft())
	}
	return left
}

// Capacity returns how much data the given members could take if they were empty, beside any room for a rebuild.
func (s *Shelf) Capacity(slots Set) int64 { return s.CapacityAs(s.Planned(), slots) }

// CapacityAs is Capacity under another Plan.
func (s *Shelf) CapacityAs(planned int, slots Set) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, total := plan{planned, s.Parity}, func(m *unitMap) int { return m.total }
	capacity := s.dataBytes(p, slots, total)
	if p.keepsRoom() && slots.Len() >= planned {
		largest, _ := s.largest(slots)
		capacity = min(capacity, s.beyond(s.kept(p, slots), p, slots, total), s.dataBytes(p, slots&^largest.Only(), total))
	}
	return capacity
}

func (s *Shelf) recount() {
	p, slots := plan{s.planned, s.Parity}, s.Placeable()
	if s.Accepting().Len() <= s.Parity {
		slots = 0
	}
	s.free.Store(min(s.dataBytes(p, slots, (*unitMap).free), s.beyond(s.kept(p, slots), p, slots, (*unitMap).free)))
}

func (s *Shelf) dataBytes(p plan, slots Set, count func(*unitMap) int) int64 {
	units := make([]int, 0, Slots)
	for slot := range slots.All() {
		if m := s.members[slot].Load(); m != nil {
			units = append(units, count(&m.units)-s.floor)
		}
	}
	return int64(dataUnits(units, p)) * s.UnitSize
}

// dataUnits returns how many units of data Allocate would get out of drives
// with the given units free: as many of the widest stripes as fit, then
// narrower ones from what is left on the larger drives.
func dataUnits(free []int, p plan) (data int) {
	for {
		free = slices.DeleteFunc(free, func(n int) bool { return n <= 0 })
		width := p.width(len(free))
		if width <= p.parity {
			return data
		}
		stripes := sort.Search(maxUnits*Slots, func(fit int) bool {
			usable := 0 // a drive gives each stripe one unit at most
			for _, n := range free {
				usable += min(n, fit+1)
			}
			return usable < (fit+1)*width
		})
		data += stripes * (width - p.parity)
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
