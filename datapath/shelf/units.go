package shelf

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// maxUnits on one drive: a unit's index is recorded in three bytes.
const maxUnits = 1 << 24

// Unit is the piece of a drive that space is handed out in.
type Unit struct {
	Slot  Slot
	Index uint32
}

// unitMap is one drive's allocation bitmap. It is never stored: at start-up
// the tables claim the units that they refer to.
type unitMap struct {
	taken       []uint64
	total, used int
	cursor      uint32
}

func newUnitMap(total int) unitMap {
	return unitMap{taken: make([]uint64, base.DivideUp(total, 64)), total: total}
}

func (m *unitMap) free() int { return m.total - m.used }

func (m *unitMap) has(index uint32) bool { return m.taken[index/64]&(1<<(index%64)) != 0 }

func (m *unitMap) mark(index uint32) {
	m.taken[index/64] |= 1 << (index % 64)
	m.used++
}

func (m *unitMap) unmark(index uint32) {
	m.taken[index/64] &^= 1 << (index % 64)
	m.used--
}

// take finds the next free unit, of which there must be one.
// It first leaps by the golden section of the drive, which spreads successive
// segments evenly over the scheduler's sub-groups, however many there are.
func (m *unitMap) take() uint32 {
	m.cursor = (m.cursor + uint32(float64(m.total)/math.Phi)) % uint32(m.total)
	for m.has(m.cursor) {
		m.cursor = (m.cursor + 1) % uint32(m.total)
	}
	m.mark(m.cursor)
	return m.cursor
}

// Claim marks units that the tables or the journal say are in use.
func (s *Shelf) Claim(units ...Unit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range units {
		m := s.members[u.Slot%Slots].Load()
		if m == nil || int(u.Index) >= m.units.total || m.units.has(u.Index) {
			return fmt.Errorf("%w: unit %d of drive %d does not exist or has two owners", base.ErrDamaged, u.Index, u.Slot)
		}
		m.units.mark(u.Index)
	}
	return nil
}

// Emptiest returns the accepting drives that have a free unit, most free first.
func (s *Shelf) Emptiest() []Slot {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.withMoreFreeThan(s.Accepting(), 0)
}

func (s *Shelf) freeUnits(slot Slot) int { return s.members[slot].Load().units.free() }

func (s *Shelf) withMoreFreeThan(among Set, floor int) []Slot {
	var slots []Slot
	for slot := range among.All() {
		if s.freeUnits(slot) > floor {
			slots = append(slots, slot)
		}
	}
	slices.SortStableFunc(slots, func(a, b Slot) int { return cmp.Compare(s.freeUnits(b), s.freeUnits(a)) })
	return slots
}

// Allocate takes one unit from each drive of the widest stripe that can be
// had, from the drives with most free. It leaves each drive's reserve alone
// for as long as any stripe can be made without it.
func (s *Shelf) Allocate() ([]Unit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Accepting().Len() <= s.Parity {
		return nil, s.Shortage()
	}
	among := s.Placeable()
	slots := s.withMoreFreeThan(among, s.floor)
	if len(slots) <= s.Parity {
		if slots = s.withMoreFreeThan(among, 0); len(slots) <= s.Parity {
			return nil, s.Shortage()
		}
		// Drives that are far into their reserve wait for the others to catch up. Else small
		// ones would give to every stripe here, and have nothing left when a large one fails.
		slots = s.withMoreFreeThan(among, s.freeUnits(slots[s.Parity])*2/3)
	}
	units := make([]Unit, plan{s.planned, s.Parity}.width(len(slots)))
	for i := range units {
		units[i] = Unit{slots[i], s.members[slots[i]].Load().units.take()}
	}
	s.recount()
	return units, nil
}

// AllocateOn takes one unit from the given drive, if it accepts data and has one.
func (s *Shelf) AllocateOn(slot Slot) (Unit, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.Accepting().Has(slot) || s.freeUnits(slot) == 0 {
		return Unit{}, false
	}
	defer s.recount()
	return Unit{slot, s.members[slot].Load().units.take()}, true
}

// Shortage explains why something could not be placed with full parity.
func (s *Shelf) Shortage() error {
	if err := s.Stopped(); err != nil {
		return err
	}
	if working := s.Accepting().Len(); working <= s.Parity {
		return fmt.Errorf("%w: %d drives take writes, and parity %d needs %d", base.ErrReadOnly, working, s.Parity, s.Parity+1)
	}
	return base.ErrFull
}

// Discard tells a drive that a unit, which the caller is about to free, holds nothing.
func (s *Shelf) Discard(u Unit) {
	s.discard(u, 1)
	if s.tightest().FreeBytes == 0 {
		s.MeasureRoom() // the cushions come before other programs
	}
}

func (s *Shelf) discard(first Unit, count int) {
	batch := s.NewBatch().As(Background)
	defer batch.Release()
	batch.add(drive.Discard, first.Slot, s.Offset(first), nil).Length = int64(count) * s.UnitSize
	if batch.Run() != 0 {
		s.NoteUndiscarded()
	}
}

// Free lets units be allocated again.
func (s *Shelf) Free(units ...Unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release(units)
}

func (s *Shelf) release(units []Unit) {
	for _, u := range units {
		s.members[u.Slot].Load().units.unmark(u.Index)
	}
	s.recount()
}
