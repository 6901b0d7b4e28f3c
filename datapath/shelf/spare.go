package shelf

import (
	"math"

	"github.com/basalt-storage/basalt/datapath/base"
)

// Room for a rebuild is spread over all drives, and no drive is set aside. An array that is planned
// for n drives keeps as many units free as its largest has, and makes stripes at most n-1 wide.
// So a lost unit can always be made again on a drive that its segment does not have yet.
//
// An array with no such room could not go on taking writes once it has lost a drive: stripes without
// that drive hold less. It then names the drive a stand-in. Stripes keep their place on it, unwritten,
// and so have as much parity left as the older ones, until a rebuild fills that in.

// Plan keeps room for a rebuild among so many drives, or with 0, none.
func (s *Shelf) Plan(drives int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.planned = drives
	s.recount()
}

// Planned returns what Plan was given.
func (s *Shelf) Planned() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.planned
}

// plan is how many drives room for a rebuild is kept among. With parity+1 there is nowhere to rebuild.
type plan struct{ drives, parity int }

func (p plan) keepsRoom() bool { return p.drives-1 > p.parity }

// width returns that of the widest stripe on so many drives.
func (p plan) width(drives int) int {
	if p.keepsRoom() {
		drives = min(drives, p.drives-1)
	}
	return min(drives, MaxDataShards+p.parity)
}

// Width returns that of the widest stripe that can be made now.
func (s *Shelf) Width() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return plan{s.planned, s.Parity}.width(s.Placeable().Len())
}

// StandIns returns the absent drives that new stripes keep a place on.
func (s *Shelf) StandIns() Set { return Set(s.standIns.Load()) }

// Placeable returns the drives that a new stripe may have a unit on.
func (s *Shelf) Placeable() Set { return s.Accepting() | s.StandIns() }

// SetStandIns names at most Parity drives that take no writes. A superblock must already say that they are behind.
func (s *Shelf) SetStandIns(slots Set) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.standIns.Store(uint64(slots &^ s.Writable()))
	s.recount()
}

// endStandIn requires s.mu.
func (s *Shelf) endStandIn(slot Slot) {
	if Set(s.standIns.And(^uint64(slot.Only()))).Has(slot) {
		s.attachments.Add(1) // so that no stripe in flight that leaves it out passes for complete
	}
}

// FallBehind says that some drives which take no writes will lack what they are given.
func (s *Shelf) FallBehind(slots Set) {
	for slot := range (slots &^ s.Writable()).All() {
		if m := s.members[slot].Load(); m != nil {
			m.flaws.behind.Store(true)
		}
	}
}

// owed counts the units on drives that can take no more, which a rebuild has yet to find a place for.
func (s *Shelf) owed() (units int) {
	for slot := range (^s.Placeable()).All() {
		if m := s.members[slot].Load(); m != nil {
			units += m.units.used
		}
	}
	return max(0, units-s.doubled)
}

// largest returns the drive with the most units.
func (s *Shelf) largest(slots Set) (slot Slot, units int) {
	for other := range slots.All() {
		if m := s.members[other].Load(); m != nil && m.units.total > units {
			slot, units = other, m.units.total
		}
	}
	return slot, units
}

// WithoutLargest returns the given drives less the one that would be the greatest loss.
func (s *Shelf) WithoutLargest(slots Set) Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	slot, _ := s.largest(slots)
	return slots &^ slot.Only()
}

// beyond returns how much data the counted units of some drives can take, if so many stay free.
func (s *Shelf) beyond(kept int, p plan, slots Set, count func(*unitMap) int) int64 {
	width, units := p.width(slots.Len()), -kept
	if kept <= 0 || width <= s.Parity {
		return math.MaxInt64
	}
	for slot := range slots.All() {
		if m := s.members[slot].Load(); m != nil {
			units += count(&m.units) - s.floor
		}
	}
	return int64(max(0, units)/width*(width-s.Parity)) * s.UnitSize
}

// kept returns the free units that belong to a rebuild: to the one under way, or to the next.
func (s *Shelf) kept(p plan, slots Set) int {
	_, largest := s.largest(slots)
	switch {
	case !p.keepsRoom():
		return 0
	case slots.Len() < p.drives:
		return min(s.owed(), largest-s.floor)
	}
	return largest - s.floor
}

// AllocateApart takes one unit from the emptiest drive but the given ones. It may use a sixth of the reserve.
// The unit takes the place of another, and one of the two must go to FreeDoubled.
func (s *Shelf) AllocateApart(from Set) (Unit, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	slots := s.withMoreFreeThan(s.Accepting()&^from, base.DivideUp(s.floor*5, 6))
	if len(slots) == 0 {
		return Unit{}, false
	}
	defer s.recount()
	s.doubled++
	return Unit{slots[0], s.members[slots[0]].Load().units.take()}, true
}

// FreeDoubled is Free for units that AllocateApart gave, or that those have replaced.
func (s *Shelf) FreeDoubled(units ...Unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubled -= len(units)
	s.release(units)
}
