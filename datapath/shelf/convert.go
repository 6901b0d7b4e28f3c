package shelf

import (
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// Convert has a member's drive encrypt so many more of its bytes, and reports whether it did. As a request
// like any other, that waits its turn, is given up if it hangs, and fails the drive if it fails.
func (s *Shelf) Convert(slot Slot, length int64) bool {
	batch := s.NewBatch().As(Background)
	defer batch.Release()
	batch.add(drive.Convert, slot, LabelArea, nil).Length = length
	return batch.Run() == 0
}

// AwaitEarlier returns when every request that a member had been sent has completed, or has been given up.
func (s *Shelf) AwaitEarlier(slot Slot) {
	m, _ := s.attached(slot)
	for now := s.now(); m != nil && m.flights.anyStartedBy(now); {
		time.Sleep(time.Millisecond)
	}
}

func (f *flights) anyStartedBy(moment time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for t := f.oldest; t != nil; t = t.next {
		if t.started <= moment {
			return true
		}
	}
	return false
}

// StopWrites makes no drive writable, until EnableWrites, and waits for the requests in flight.
func (s *Shelf) StopWrites() {
	s.mu.Lock()
	for slot := range s.Writable().All() {
		s.exclude(slot, false)
	}
	s.mu.Unlock()
	for slot := range s.Readable().All() {
		s.AwaitEarlier(slot)
	}
}
