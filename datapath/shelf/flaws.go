package shelf

import (
	"math"
	"sync/atomic"
)

// suspectAfter so many repairs, a drive is scrubbed. Fewer are the bad sectors of ordinary wear.
const suspectAfter = 8

// Flaws is what is known against the members. The superblock keeps it across restarts.
type Flaws struct {
	// Behind drives lack some of what they were given, and count as absent until a scrub has filled that in.
	Behind Set
	// Suspect drives have needed so many repairs that more damage is likely.
	Suspect Set
	// Repairs counts the findings of wrong bytes since a scrub last found none on the drive.
	Repairs [Slots]uint32
}

type flaws struct {
	behind, suspect atomic.Bool
	// The counts since the array was opened, since a scrub found nothing, and since any scrub.
	repairs, unresolved, unscrubbed atomic.Int64
	suspicions                      atomic.Int64
}

// Flaws returns what is known now.
func (s *Shelf) Flaws() (all Flaws) {
	for slot := range Slot(Slots) {
		m := s.members[slot].Load()
		if m == nil {
			continue
		}
		if m.flaws.behind.Load() {
			all.Behind |= slot.Only()
		}
		if m.flaws.suspect.Load() {
			all.Suspect |= slot.Only()
		}
		all.Repairs[slot] = uint32(min(m.flaws.unresolved.Load(), math.MaxUint32))
	}
	return all
}

// Recall takes over what a member's drive has recorded about itself.
func (s *Shelf) Recall(slot Slot, recorded *Flaws, behind bool) {
	f := &s.members[slot].Load().flaws
	f.behind.Store(behind)
	f.suspect.Store(f.suspect.Load() || recorded.Suspect.Has(slot))
	f.unresolved.Store(max(f.unresolved.Load(), int64(recorded.Repairs[slot])))
}

// NoteRepair counts one finding of wrong bytes against a drive. The gaps in one that is behind are no news.
func (s *Shelf) NoteRepair(slot Slot) {
	m := s.members[slot].Load()
	if m == nil || m.flaws.behind.Load() {
		return
	}
	m.flaws.repairs.Add(1)
	if m.flaws.unresolved.Add(1) == 1 {
		s.signalChange() // for a checkpoint, which records it
	}
	if m.flaws.unscrubbed.Add(1) >= suspectAfter && !m.flaws.suspect.Swap(true) {
		s.signalChange()
	}
}

// Suspect has a drive scrubbed. A scrub that has begun already does not count.
func (s *Shelf) Suspect(slot Slot) {
	if m := s.members[slot].Load(); m != nil {
		if m.flaws.suspicions.Add(1); !m.flaws.suspect.Swap(true) {
			s.signalChange()
		}
	}
}

// BeginScrub returns what to call once all that the given drives hold has been verified.
// That vouches only for those that have stayed attached and writable. With acquit,
// those on which nothing was found have their earlier repairs forgotten.
func (s *Shelf) BeginScrub(drives Set, acquit bool) (finished func()) {
	var links [Slots]*link
	var repairs, suspicions [Slots]int64
	for slot := range drives.All() {
		if m, l := s.attached(slot); l != nil {
			links[slot], repairs[slot], suspicions[slot] = l, m.flaws.repairs.Load(), m.flaws.suspicions.Load()
		}
	}
	return func() {
		for slot := range (drives & s.Writable()).All() {
			m, l := s.attached(slot)
			if l == nil || l != links[slot] {
				continue
			}
			m.flaws.unscrubbed.Store(0)
			m.flaws.suspect.Store(m.flaws.suspicions.Load() != suspicions[slot])
			if m.flaws.behind.Store(false); acquit && m.flaws.repairs.Load() == repairs[slot] {
				m.flaws.unresolved.Store(0)
			}
		}
	}
}
