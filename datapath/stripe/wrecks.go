package stripe

import "github.com/basalt-storage/basalt/datapath/shelf"

// WriteOff makes wrecks of some segments: nothing is left in them but damage. They are
// kept in case a drive returns, but the array no longer needs them in order to open.
func (s *Store) WriteOff(ids []SegmentID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		s.wrecks[id], s.unsaved[id] = true, true
	}
}

// IsWreck reports whether a segment has been written off.
func (s *Store) IsWreck(id SegmentID) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.wrecks[id]
}

// WreckedUnits counts the units of wrecks on each drive.
func (s *Store) WreckedUnits() (units [shelf.Slots]int) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for id := range s.wrecks {
		for _, u := range s.segments[id].Units {
			units[u.Slot]++
		}
	}
	return units
}

// Unreadable returns how many bytes of the segments that are needed lie on drives other than the
// given ones, beyond the help of parity. A segment that lacks only forsaken drives is left out.
func (s *Store) Unreadable(drives, forsaken shelf.Set) (bytes int64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, segment := range s.segments {
		if segment == nil || segment.readableWith(drives) || s.wrecks[segment.ID] || segment.Drives()&^drives&^forsaken == 0 {
			continue
		}
		for _, u := range segment.Units[:segment.DataShards()] {
			if !drives.Has(u.Slot) {
				bytes += s.shelf.UnitSize
			}
		}
	}
	return bytes
}
