package shelf

import (
	"errors"
	"sync"
	"time"
)

var errHung = errors.New("the drive stopped answering")

// flights is one member's requests in flight, from oldest to newest.
type flights struct {
	mu             sync.Mutex
	oldest, newest *transfer
	abandoned      int // out of the list, and not yet completed
	lag            time.Duration
	traffic        Traffic
}

func (f *flights) track(t *transfer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	t.prev, t.next, t.awaited = f.newest, nil, true
	if f.newest == nil {
		f.oldest = t
	} else {
		f.newest.next = t
	}
	f.newest = t
}

// untrack reports whether anyone still waits for t.
func (f *flights) untrack(t *transfer, now time.Duration) bool {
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
	if f.traffic.note(&t.Request.Request, now-t.started); t.timed() {
		f.lag += (now - t.started - f.lag) / lagWeight
	}
	return t.awaited
}

func (f *flights) anyAbandoned() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.abandoned > 0
}

// abandonIfHung gives up every request in flight if the oldest started before
// the given tick. It returns their drive, and those that were still awaited.
func (f *flights) abandonIfHung(tick int64) (hung *link, awaited []*transfer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.oldest == nil || f.oldest.startTick >= tick {
		return nil, nil
	}
	for t := f.oldest; t != nil; t = t.next {
		f.abandoned++
		if t.abandoned = true; t.awaited {
			awaited = append(awaited, t)
		}
	}
	hung, f.oldest, f.newest, f.lag = f.oldest.link, nil, nil, 0
	return hung, awaited
}

// watch fails drives that hang, and lets go of those that are unplugged. It counts its own
// ticks instead of reading the clock, so that a paused machine does not wake to find every drive late.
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
				s.failIfHung(m, deadline)
				s.detachIfGone(m)
			}
		}
	}
}

// detachIfGone makes an unplugged member missing, even one that failed on its way out. Its owner
// can then close the drive, and the member is taken back like any other that was absent.
func (s *Shelf) detachIfGone(m *member) {
	l := m.link.Load()
	if l == nil || !l.drive.Gone() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[m.Slot].Load() == m && m.link.CompareAndSwap(l, nil) {
		s.exclude(m.Slot, true)
		m.failure = nil
		s.log.Error("drive unplugged", "drive", m.Name)
		s.signalChange()
	}
}

func (s *Shelf) failIfHung(m *member, deadline int64) {
	hung, awaited := m.flights.abandonIfHung(deadline)
	if hung != nil {
		s.fail(m, hung, errHung, true)
	}
	for _, t := range awaited {
		s.fail(m, t.link, errHung, true)
		t.finish(errHung)
	}
}
