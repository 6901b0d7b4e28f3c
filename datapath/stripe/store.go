package stripe

import (
	"fmt"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Store holds every segment. A segment's life is:
//
//	pinned    a writer has it open, or a stripe in it is not yet referred to
//	settled   the collector may judge it by what refers to it
//	retired   nothing refers to it, but the last checkpoint or a reader may
//	released  its units and its id are free
type Store struct {
	shelf *shelf.Shelf
	table *table.Table

	// Two pools, because a degraded read borrows the second while it holds the first.
	reads, rebuilds *buffer.Pool
	readers         sync.Pool
	// repairing keeps one repair from undoing another in the same block.
	repairing sync.Mutex

	mu       sync.RWMutex
	segments []*Segment // by id; nil where free
	freeIDs  []SegmentID
	serials  uint64
	pins     map[SegmentID]int
	retired  map[SegmentID]bool // true until the table has let go of it
	unsaved  map[SegmentID]bool
	wrecks   map[SegmentID]bool
}

// Open loads the segment table and claims its units. Reads in flight use at most readMemory.
func Open(s *shelf.Shelf, t *table.Table, readMemory int64) (*Store, error) {
	store := &Store{
		shelf: s, table: t, reads: buffer.NewPool(readMemory / 2), rebuilds: buffer.NewPool(readMemory / 2),
		pins: map[SegmentID]int{}, retired: map[SegmentID]bool{}, unsaved: map[SegmentID]bool{}, wrecks: map[SegmentID]bool{},
	}
	for id := range SegmentID(t.Len()) {
		row, err := t.Get(int(id))
		if err == nil && row[0] != 0 {
			if err = store.Adopt(id, row); row[flagsByte]&flagWreck != 0 {
				store.wrecks[id] = true
			}
		}
		if err != nil {
			return nil, fmt.Errorf("segment %d: %w", id, err)
		}
	}
	clear(store.unsaved)
	t.Remake = store.remake
	return store, nil
}

// remake writes out a lost page of the table from memory, which has every row.
func (s *Store) remake(index int, content []byte) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for i := range table.RowsPerPage {
		id := SegmentID(index*table.RowsPerPage + i)
		if inTable, retired := s.retired[id]; int(id) < len(s.segments) && s.segments[id] != nil && (inTable || !retired) {
			row := s.rowOf(id)
			copy(content[i*table.RowSize:], row[:])
		}
	}
}

// rowOf requires s.mu.
func (s *Store) rowOf(id SegmentID) table.Row {
	row := s.segments[id].Row()
	if s.wrecks[id] {
		row[flagsByte] = flagWreck
	}
	return row
}

// Adopt takes in a segment that the table or the journal describes, unless it is known.
func (s *Store) Adopt(id SegmentID, row table.Row) error {
	if known := s.Segment(id); known != nil && known.Row() == row {
		return nil
	}
	segment := decodeSegment(id, row)
	if segment == nil || s.Segment(id) != nil || !s.table.Reaches(int(id)) {
		return fmt.Errorf("%w: segment %d is malformed or recorded twice", base.ErrDamaged, id)
	}
	if err := s.shelf.Claim(segment.Units...); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.segments) <= int(id) {
		s.freeIDs, s.segments = append(s.freeIDs, SegmentID(len(s.segments))), append(s.segments, nil)
	}
	s.insert(segment)
	return nil
}

func (s *Store) insert(segment *Segment) {
	// Searching from the end finds it at once, except during a replay.
	for i, id := range slices.Backward(s.freeIDs) {
		if id == segment.ID {
			s.freeIDs = slices.Delete(s.freeIDs, i, i+1)
			break
		}
	}
	s.serials++
	segment.Serial = s.serials
	s.segments[segment.ID], s.unsaved[segment.ID] = segment, true
}

// allocate returns a new segment, pinned once.
func (s *Store) allocate(owner Owner) (*Segment, error) {
	units, err := s.shelf.Allocate()
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	segment := &Segment{ID: SegmentID(len(s.segments)), Owner: owner, Parity: s.shelf.Parity}
	if len(s.freeIDs) > 0 {
		segment.ID = s.freeIDs[len(s.freeIDs)-1]
	} else {
		s.segments = append(s.segments, nil)
	}
	// Rotate, so that parity, which is seldom read, does not gather on the same drives.
	turn := int(segment.ID) % len(units)
	segment.Units = slices.Concat(units[turn:], units[:turn])
	s.insert(segment)
	s.pins[segment.ID] = 1
	return segment, nil
}

// Segment returns the segment with the given id, or nil.
func (s *Store) Segment(id SegmentID) *Segment {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if int(id) >= len(s.segments) {
		return nil
	}
	return s.segments[id]
}

// successor returns a segment as it is now, or nil if it has been retired.
func (s *Store) successor(segment *Segment) *Segment {
	s.mu.RLock()
	defer s.mu.RUnlock()
	now := s.segments[segment.ID]
	if _, retired := s.retired[segment.ID]; retired || now == nil || now.Serial != segment.Serial {
		return nil
	}
	return now
}

// Capacity returns the bytes of data that a segment can hold.
func (s *Store) Capacity(segment *Segment) int64 {
	return int64(segment.DataShards()) * s.shelf.UnitSize
}

// Readable reports whether enough drives answer to read a segment.
func (s *Store) Readable(id SegmentID) bool {
	segment := s.Segment(id)
	return segment != nil && segment.readableWith(s.shelf.Readable())
}

func (s *Store) pin(id SegmentID, change int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pins[id] += change; s.pins[id] == 0 {
		delete(s.pins, id)
	}
}

// Settle says that whatever will refer to a reserved stripe now does.
func (s *Store) Settle(stripe Stripe) { s.pin(stripe.Segment, -1) }

// Segments lists an owner's segments that are not retired: those that are settled, and the rest.
func (s *Store) Segments(owner Owner) (settled, pinned []*Segment) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, segment := range s.segments {
		if segment == nil || segment.Owner != owner {
			continue
		}
		if s.pins[segment.ID] > 0 {
			pinned = append(pinned, segment)
		} else if _, retired := s.retired[segment.ID]; !retired {
			settled = append(settled, segment)
		}
	}
	return settled, pinned
}

// Retire says that nothing refers to a settled segment any more.
func (s *Store) Retire(id SegmentID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired[id] = true
}

// Retired lists the segments that a checkpoint begun now must leave out.
func (s *Store) Retired() (ids []SegmentID) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for id, inTable := range s.retired {
		if inTable {
			ids = append(ids, id)
		}
	}
	return ids
}

// Save writes the segment table as it is now, less the given retired segments.
func (s *Store) Save(retired []SegmentID) (table.Root, error) {
	s.mu.Lock()
	rows := map[SegmentID]table.Row{}
	for id := range s.unsaved {
		if inTable, retired := s.retired[id]; inTable || !retired {
			rows[id] = s.rowOf(id)
		}
	}
	clear(s.unsaved) // now, so that a change from here on is saved next time
	s.mu.Unlock()
	for _, id := range retired {
		rows[id] = table.Row{}
	}
	for id, row := range rows {
		if err := s.table.Set(int(id), row); err != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			for id := range rows {
				s.unsaved[id] = true
			}
			return table.Root{}, err
		}
	}
	s.mu.Lock()
	for _, id := range retired {
		s.retired[id] = false
	}
	s.mu.Unlock()
	s.table.Freeze()
	return s.table.Write()
}

// Release frees a retired segment. The checkpoint that left it out must be
// durable, and every read that could have found it must have ended.
func (s *Store) Release(id SegmentID) {
	s.mu.Lock()
	units := s.segments[id].Units
	s.segments[id], s.freeIDs = nil, append(s.freeIDs, id)
	delete(s.retired, id)
	delete(s.wrecks, id)
	delete(s.unsaved, id)
	s.mu.Unlock()
	s.shelf.Free(units...)
}
