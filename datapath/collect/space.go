package collect

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Shares of the capacity.
const (
	// usableShare may hold live data. The rest keeps compaction affordable.
	usableShare = 0.90
	// overshoot beyond usable is allowed between marks, so that an array at the limit is not marked at every write.
	overshoot = 0.01
	// Reclaiming starts when free space is below lowShare, and aims for highShare.
	lowShare, highShare = 0.03, 0.06
	// roundShare is moved between checkpoints, each of which lets the space be used again.
	roundShare = 0.01
)

// Shares of the shelf's reserve, which new data never touches.
const (
	// spendingFloor is where moves stop that free no more than they take, such as a rebuild.
	spendingFloor = 5.0 / 6
	// reserveFloor is where unmaps stop. The rest is for checkpoints, and for
	// the collector to make room one segment at a time.
	reserveFloor = 2.0 / 3
)

// space decides whether a write may proceed. Writes wait while collecting can
// help, and fail once a cycle that knew all that they know has found nothing.
type space struct {
	usable, capacity atomic.Int64
	// promised is admitted and not yet in the heap. admitted counts since the last reclaim.
	promised, admitted atomic.Int64
	// unitsLeft were free after the last reclaim.
	unitsLeft atomic.Int64
	// knownDead is the part of the heap's bytes that the last cycle found dead and left.
	knownDead atomic.Int64
	// changes counts what hosts have changed; any change may have made garbage.
	changes atomic.Int64
	// starving is set while a writer waits for the collector.
	starving, full atomic.Bool
	waiters        atomic.Int32

	// queue lets one writer wait at a time, so that a large one is not passed by small ones.
	queue    sync.Mutex
	mu       sync.Mutex
	released sync.Cond
	verdict  error // why no room could be made,
	judged   int64 // as of this many changes
}

// Usable returns how many bytes may be stored.
func (s *space) Usable() int64 { return s.usable.Load() }

// Full reports whether new data is being refused.
func (s *space) Full() bool { return s.full.Load() }

// NoteChange tells the collector that a map was changed or deleted.
func (s *space) NoteChange() { s.changes.Add(1) }

// Resize must follow a change of the drives or of their reserve. A failed
// drive counts until its data has moved, since that data needs no other room till then.
func (c *Collector) Resize() {
	capacity := c.Shelf.Capacity(c.Shelf.Accepting() | c.occupied())
	if c.capacity.Swap(capacity) < capacity {
		c.NoteChange()
	}
	c.usable.Store(int64(usableShare * float64(capacity)))
}

// occupied returns the drives that hold anything.
func (c *Collector) occupied() (set shelf.Set) {
	for _, m := range c.Shelf.Members() {
		if m.UsedUnits > 0 {
			set |= m.Slot.Only()
		}
	}
	return set
}

func (s *space) share(share float64) int64 { return int64(share * float64(s.capacity.Load())) }

// live is an upper bound on the bytes that are alive.
func (c *Collector) live() int64 { return c.Heap.Totals().Bytes - c.knownDead.Load() }

func (c *Collector) free() int64 { return c.Shelf.FreeBytes() - c.promised.Load() }

func (c *Collector) fits(size int64) bool {
	limit := c.usable.Load()
	if !c.full.Load() {
		limit += c.share(overshoot)
	}
	return c.free() >= size && c.live() < limit
}

// Admit waits for room for size bytes of new data. The caller must not be
// inside a read or a write, and calls Stored afterwards.
func (c *Collector) Admit(size int64) error {
	if c.waiters.Load() > 0 || !c.fits(size) {
		if err := c.await(func() bool { return c.fits(size) }); err != nil {
			return err
		}
	}
	c.promised.Add(size)
	if c.admitted.Add(size); c.full.Load() {
		c.full.Store(false)
	}
	if c.needsRoom() {
		c.Wake()
	}
	return nil
}

// Roomy reports whether space is far enough from running out for some to stay promised a while.
func (c *Collector) Roomy() bool { return c.free() > c.lowWater() }

// Promise is Admit for data that has been accepted already.
func (c *Collector) Promise(size int64) { c.promised.Add(size) }

// Stored ends what Admit began.
func (c *Collector) Stored(size int64) { c.promised.Add(-size) }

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
	return c.await(hasRoom)
}

func (c *Collector) await(hasRoom func() bool) error {
	c.waiters.Add(1)
	defer c.waiters.Add(-1)
	c.queue.Lock()
	defer c.queue.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	for arrival := c.changes.Load(); !hasRoom(); c.released.Wait() {
		if c.verdict != nil && c.judged >= arrival {
			c.full.Store(errors.Is(c.verdict, base.ErrFull))
			return c.verdict
		}
		c.starving.Store(true)
		c.Wake()
	}
	return nil
}

// needsRoom reports whether to reclaim now. Low space alone is not enough:
// some must have been taken since the last attempt, by hosts or by checkpoints.
func (c *Collector) needsRoom() bool {
	return c.starving.Load() || c.free() < c.lowWater() && c.admitted.Load() > c.share(roundShare)/2 ||
		c.Shelf.FreeBytes() == 0 && int64(c.Shelf.FreeUnits()) != c.unitsLeft.Load()
}

func (c *Collector) lowWater() int64 { return c.share(lowShare) }

// reclaim runs one cycle for room, and tells those who wait if there is none to be had.
func (c *Collector) reclaim(ctx context.Context) error {
	changes, before := c.changes.Load(), c.Shelf.FreeUnits()
	c.admitted.Store(0)
	err := c.everyWindow(ctx, &job{choose: c.mostWasteful}, func() bool {
		return c.Shelf.FreeUnits() > before && c.live() < c.usable.Load()
	})
	c.unitsLeft.Store(int64(c.Shelf.FreeUnits()))
	hopeless := c.live() >= c.usable.Load() || c.Shelf.FreeUnits() <= before && c.admitted.Load() == 0
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.verdict, c.judged = err, changes; err == nil && hopeless {
		c.verdict = fmt.Errorf("%w: %d bytes are stored", base.ErrFull, c.live())
	}
	c.rouse()
	return err
}

// rouse has the writer that waits look again. It requires s.mu.
func (s *space) rouse() {
	s.starving.Store(false)
	s.released.Broadcast()
}

func (c *Collector) noteRelease() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fits(c.lowWater()) {
		c.full.Store(false)
	}
	c.rouse()
}

// close fails every writer that waits, now or later.
func (s *space) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.verdict, s.judged = context.Canceled, math.MaxInt64
	s.rouse()
}
