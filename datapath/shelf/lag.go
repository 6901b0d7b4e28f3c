package shelf

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

var errSlow = errors.New("the drive is much slower than the others")

const (
	// lagTick is how often drives are compared while hosts are reading.
	lagTick = 4 * time.Millisecond
	// A drive is slow while its reads take slowFactor times the median drive's, and slowMargin more.
	slowFactor = 4
	slowMargin = time.Millisecond
	// lagWeight is how many reads the running mean of a drive's latency is over.
	lagWeight = 8
)

// Slow returns the drives, at most Parity, that are better done without for the moment.
func (s *Shelf) Slow() Set { return Set(s.slow.Load()) }

// noteReading keeps the watcher awake.
func (s *Shelf) noteReading() {
	if !s.reading.Load() && !s.reading.Swap(true) {
		select {
		case s.readingAgain <- struct{}{}:
		default:
		}
	}
}

// watchLag finds slow drives, and frees the reads that are stuck behind them to
// be answered from parity. One goroutine does this for all, since a timer for
// each read would cost more than the rest of its way through the shelf.
func (s *Shelf) watchLag() {
	timer := time.NewTimer(lagTick)
	for asleep := false; ; {
		select {
		case <-s.stop:
			return
		case <-s.readingAgain:
			if !asleep {
				continue
			}
			asleep = false
		case <-timer.C:
			inFlight := s.compareDrives()
			asleep = !s.reading.Swap(false) && !inFlight
		}
		if !asleep {
			timer.Reset(lagTick)
		}
	}
}

func (s *Shelf) compareDrives() (inFlight bool) {
	type standing struct {
		*member
		lag time.Duration
	}
	all, now := make([]standing, 0, Slots), s.now()
	for slot := range s.Readable().All() {
		if m := s.members[slot].Load(); m != nil {
			lag, waitedFor := m.flights.lagAt(now)
			all, inFlight = append(all, standing{m, lag}), inFlight || waitedFor
		}
	}
	slices.SortFunc(all, func(a, b standing) int { return cmp.Compare(b.lag, a.lag) })
	count := 0
	for count < min(s.Parity, len(all)-1) && all[count].lag > slowFactor*all[len(all)/2].lag+slowMargin {
		count++
	}
	var slow Set
	for _, m := range all[:count] {
		slow |= m.Slot.Only()
	}
	s.slow.Store(uint64(slow))
	for _, m := range all[:count] {
		for _, t := range m.flights.giveUpHedged() {
			t.finish(errSlow)
		}
		if !m.probing.Swap(true) {
			go s.probe(m.member)
		}
	}
	return inFlight
}

// probe reads from a drive that hosts no longer do, so that we see it recover.
func (s *Shelf) probe(m *member) {
	defer m.probing.Store(false)
	batch := s.NewBatch()
	defer batch.Release()
	batch.add(drive.Read, m.Slot, 0, buffer.Aligned(base.BlockSize)).probe = true
	batch.Run()
}

// lagAt returns the drive's mean latency, or how long a host has been waiting for it if that is more.
func (f *flights) lagAt(now time.Duration) (lag time.Duration, waitedFor bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for t := f.oldest; t != nil; t = t.next {
		if t.timed() {
			lag, waitedFor = max(lag, now-t.started), waitedFor || t.hedged && t.awaited
		}
	}
	return max(f.lag, lag), waitedFor
}

// giveUpHedged stops waiting for the reads that can be had elsewhere. They stay in flight, for the watchdog.
func (f *flights) giveUpHedged() (given []*transfer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for t := f.oldest; t != nil; t = t.next {
		if t.hedged && t.awaited {
			t.awaited, given = false, append(given, t)
		}
	}
	return given
}
