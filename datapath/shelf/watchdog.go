package shelf

import (
	"errors"
	"sync"
	"time"
)

var errHung = errors.New("the drive stopped answering")

// flights is one member's requests that are still awaited, from oldest to newest.
type flights struct {
	mu             sync.Mutex
	oldest, newest *transfer
	abandoned      int // no longer awaited, and not yet completed
}

func (f *flights) track(t *transfer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	t.prev, t.next = f.newest, nil
	if f.newest == nil {
		f.oldest = t
	} else {
		f.newest.next = t
	}
	f.newest = t
}

// untrack reports whether anyone still waits for t.
func (f *flights) untrack(t *transfer) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if t.abandoned {
		f.abandoned--
		return false
	}
	if t.prev == nil {
		f.oldest = t.next
	} else {
		t.prev.next = t.next
	}
	if t.next == nil {
		f.newest = t.prev
	} else {
		t.next.prev = t.prev
	}
	return true
}

func (f *flights) anyAbandoned() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.abandoned > 0
}

// abandonIfHung gives up every request in flight if the oldest started before the given tick.
func (f *flights) abandonIfHung(tick int64) (abandoned []*transfer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.oldest == nil || f.oldest.startTick >= tick {
		return nil
	}
	for t := f.oldest; t != nil; t = t.next {
		t.abandoned = true
		f.abandoned++
		abandoned = append(abandoned, t)
	}
	f.oldest, f.newest = nil, nil
	return abandoned
}

// watch fails drives that hang. It counts its own ticks instead of reading the
// clock, so that a paused machine does not wake to find every drive late.
func (s *Shelf) watch(timeout time.Duration) {
	const ticksPerTimeout = 10
	ticker := time.NewTicker(timeout / ticksPerTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
		deadline := s.ticks.Add(1) - ticksPerTimeout
		for slot := range s.members {
			if m := s.members[slot].Load(); m != nil {
				for _, t := range m.flights.abandonIfHung(deadline) {
					s.fail(m, t.link, errHung, true)
					t.finish(errHung)
				}
			}
		}
	}
}
