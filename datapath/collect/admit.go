package collect

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
)

const (
	// longestWrite is the most that is admitted at once.
	longestWrite = 4 << 20
	// maxDelay is the longest that a write is held back while there is room on the drives for it.
	maxDelay = 100 * time.Millisecond
	// fullDelay is how long a write to an array that was full waits to hear whether it still is.
	fullDelay = 5 * time.Second
	// fromReserve stands for the size of what a full array takes too. That waits for as long as it takes.
	fromReserve = math.MaxInt64
	// Writes may run so far ahead of their pace without a sleep.
	burst = 2 * time.Millisecond
	// The rate of writes is looked at once in so many bytes.
	rateEvery = 256 << 10
)

// space decides whether a write may proceed, and how soon.
//
// Room comes back only at the end of a mark, which takes longer the more is stored. So a cycle starts
// while there is still room for three times what hosts write meanwhile. If they catch up all the same,
// they are slowed to the room that is left, divided by that time. The room then shrinks ever more
// slowly, and hosts never come to a stop. They fail once a cycle that knew all that they know has found nothing.
type space struct {
	usable, capacity atomic.Int64
	// promised is admitted and not yet in the heap. admitted counts since the last reclaim began.
	promised, admitted atomic.Int64
	// need is what hosts would write before a cycle that began now freed anything.
	need atomic.Int64
	// unitsLeft were free after the last reclaim, and percentLeft of the reserve.
	unitsLeft, percentLeft atomic.Int64
	// changes counts what hosts have changed; any change may have made garbage.
	changes atomic.Int64
	// starving is set while a writer waits for the collector, and full while they are refused.
	starving, full atomic.Bool
	// filesystemFull is set if the last refusal was for want of room under the drives.
	filesystemFull atomic.Bool
	waiters        atomic.Int32
	slowed         atomic.Int64 // a time.Duration

	// queue lets one writer wait at a time, so that a large one is not passed by small ones.
	queue sync.Mutex
	mu    sync.Mutex
	// released is closed and replaced whenever there may be more room.
	released chan struct{}
	verdict  error     // why no room could be made,
	judged   int64     // as of this many changes
	paced    time.Time // when the writes so far are due
}

// Usable returns how many bytes may be stored.
func (s *space) Usable() int64 { return s.usable.Load() }

// Slowed sums the time for which writes have been held back since New.
func (s *space) Slowed() time.Duration { return time.Duration(s.slowed.Load()) }

// Full reports whether new data is being refused.
// A filesystem can gain room without the collector's doing.
func (c *Collector) Full() bool {
	return c.full.Load() && (!c.filesystemFull.Load() || !c.fits(longestWrite))
}

// NoteChange tells the collector that a map was changed or deleted.
func (s *space) NoteChange() { s.changes.Add(1) }

func (c *Collector) free() int64 { return c.Shelf.FreeBytes() - c.promised.Load() }

// allowance is how much more may be stored, were all that is not known to be dead alive.
func (c *Collector) allowance() int64 {
	limit := c.usable.Load()
	if !c.full.Load() {
		limit += c.share(overshoot)
	}
	return limit - c.live()
}

func (c *Collector) room() int64 { return min(c.free(), c.allowance()) }

func (c *Collector) fits(size int64) bool { return c.free() >= size && c.allowance() > 0 }

// Admit waits for room for size bytes of new data. The caller must not be
// inside a read or a write, and calls Redeem afterwards.
func (c *Collector) Admit(size int64) error {
	if c.waiters.Load() > 0 || !c.fits(size) {
		if err := c.await(size, func() bool { return c.fits(size) }); err != nil {
			return err
		}
	} else if room := c.room(); room < 2*c.need.Load() {
		defer c.slow(size, room) // once the room is promised, or all who sleep would count on the same
	}
	c.promised.Add(size)
	c.Load.NoteWritten(size)
	if total := c.admitted.Add(size); total%rateEvery < size {
		c.need.Store(int64(c.Load.WriteRate() * c.horizon().Seconds()))
	}
	if c.full.Load() {
		c.full.Store(false)
	}
	if c.needsRoom() {
		c.cycleDue.raise()
	}
	return nil
}

func (c *Collector) slow(size, room int64) {
	now := time.Now()
	c.mu.Lock()
	ahead := max(0, c.paced.Sub(now)) + time.Duration(float64(c.horizon())*float64(size)/float64(max(size, room)))
	ahead = min(ahead, maxDelay)
	c.paced = now.Add(ahead)
	if c.mu.Unlock(); ahead > burst {
		time.Sleep(ahead - burst/2)
		c.slowed.Add(int64(time.Since(now)))
	}
}

// Roomy reports whether space is far enough from running out for some to stay promised a while.
func (c *Collector) Roomy() bool { return c.free() > c.share(lowShare) }

// Ample reports whether less than half of the usable space is taken.
func (c *Collector) Ample() bool { return c.Roomy() && c.live() < c.usable.Load()/2 }

// Promise is Admit for data that has been accepted already.
func (c *Collector) Promise(size int64) { c.promised.Add(size) }

// Redeem ends what Admit began.
func (c *Collector) Redeem(size int64) { c.promised.Add(-size) }

// AdmitUpkeep is AdmitRemoval for small writes that make room, or that a host
// needs in order to. They stop sooner, so that they never use up what unmaps need.
func (c *Collector) AdmitUpkeep() error { return c.admitToReserve(spendingFloor) }

// Crowded reports whether it is time for those who hold dead data to let go of it.
func (c *Collector) Crowded() bool {
	return !c.Roomy() || c.live() > c.usable.Load()-c.share(2*highShare)
}

// AdmitRemoval waits for room to record an unmap, which a full array still has.
func (c *Collector) AdmitRemoval() error { return c.admitToReserve(reserveFloor) }

func (c *Collector) admitToReserve(floor float64) error {
	hasRoom := func() bool { return c.Shelf.FreeBytes() > 0 || c.Shelf.ReserveLeft() >= floor }
	if hasRoom() {
		return nil
	}
	return c.await(fromReserve, hasRoom)
}

// await waits for as long as it takes while the drives have no room for size bytes. If it is only
// that the array may be beyond its usable size, the write goes ahead after a while: most of the excess is
// likely to be garbage. Unless the last mark has said otherwise; then it is refused after a while.
func (c *Collector) await(size int64, hasRoom func() bool) error {
	arrived, arrival := time.Now(), c.changes.Load()
	c.waiters.Add(1)
	defer c.waiters.Add(-1)
	c.queue.Lock()
	defer c.queue.Unlock()
	if c.confined() && !hasRoom() {
		c.Shelf.MeasureRoom() // between measurements the figure errs on the low side
	}
	defer func() { c.slowed.Add(int64(time.Since(arrived))) }()
	for {
		c.mu.Lock()
		released, verdict, judged := c.released, c.verdict, c.judged
		c.mu.Unlock()
		patience := maxDelay
		if errors.Is(verdict, base.ErrFull) {
			patience = fullDelay
		}
		left, onDrives := patience-time.Since(arrived), c.free() >= size
		switch {
		case hasRoom(), left <= 0 && onDrives && patience == maxDelay:
			return nil
		case verdict != nil && judged >= arrival, left <= 0 && patience == fullDelay && size != fromReserve && c.allowance() <= 0:
			return c.refuse(verdict)
		case left <= 0:
			left = maxDelay
		}
		c.starving.Store(true)
		c.cycleDue.raise()
		select {
		case <-released:
		case <-time.After(left):
		}
	}
}

func (c *Collector) refuse(verdict error) error {
	full := errors.Is(verdict, base.ErrFull)
	filesystem, confined := c.Shelf.Confinement()
	confined = confined && c.live() < c.usable.Load()
	c.filesystemFull.Store(confined)
	if c.full.Store(full); full && confined {
		return fmt.Errorf("%w: the filesystem that holds %s has no room left", base.ErrFull, filesystem.Directory)
	}
	return verdict
}

// judge tells the writers whether room could be made, as of so many changes.
func (s *space) judge(verdict error, changes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.judged != math.MaxInt64 {
		s.verdict, s.judged = verdict, changes
	}
	s.rouse()
}

// rouse has the writer that waits look again. It requires s.mu.
func (s *space) rouse() {
	s.starving.Store(false)
	close(s.released)
	s.released = make(chan struct{})
}

func (c *Collector) noteRelease() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fits(c.share(lowShare)) {
		if c.full.Store(false); errors.Is(c.verdict, base.ErrFull) {
			c.verdict = nil
		}
	}
	c.rouse()
}

// close fails every writer that waits, now or later.
func (s *space) close() { s.judge(context.Canceled, math.MaxInt64) }
