package shelf

import (
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/latency"
)

// Traffic is what a member has completed since the array was opened, for hosts and for upkeep alike.
// The times include the wait in its scheduler.
type Traffic struct{ Reads, Writes latency.Tally }

// note runs under the lock that a request takes in any case, and so needs no atomics.
func (t *Traffic) note(r *drive.Request, took time.Duration) {
	switch r.Verb {
	case drive.Read, drive.ReadCached:
		t.Reads.Note(len(r.Data), took)
	case drive.Write, drive.WriteDurable:
		t.Writes.Note(len(r.Data), took)
	}
}

// Traffic returns a member's counts.
func (s *Shelf) Traffic(slot Slot) Traffic {
	m, _ := s.attached(slot)
	if m == nil {
		return Traffic{}
	}
	m.flights.mu.Lock()
	defer m.flights.mu.Unlock()
	return m.flights.traffic
}
