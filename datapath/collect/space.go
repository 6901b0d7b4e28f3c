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
	"github.com/basalt-storage/basalt/datapath/stripe"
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

// longestWrite is the most that is admitted at once.
const longestWrite = 4 << 20

// space decides whether a write may proceed. Writes wait while collecting can
// help, and fail once a cycle that knew all that they know has found nothing.
type space struct {
	usable, capacity atomic.Int64
	// promised is admitted and not yet in the heap. admitted counts since the last reclaim.
	promised, admitted atomic.Int64
	// unitsLeft were free after the last reclaim, and percentLeft of the reserve.
	unitsLeft, percentLeft atomic.Int64
	// knownDead is the part of the heap's bytes that the last cycle found dead and left.
	knownDead atomic.Int64
	// changes counts what hosts have changed; any change may have made garbage.
	changes atomic.Int64
	// starving is set while a writer waits for the collector.
	starving, full atomic.Bool
	// filesystemFull is set if the last refusal was for want of room under the drives.
	filesystemFull atomic.Bool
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
// A filesystem can gain room without the collector's doing.
func (c *Collector) Full() bool {
	return c.full.Load() && (!c.filesystemFull.Load() || !c.fits(longestWrite))
}

// NoteChange tells the collector that a map was changed or deleted.
func (s *space) NoteChange() { s.changes.Add(1) }

// Resize must follow a change of the drives or of their reserve. A failed
// drive counts until its data has moved, since that data needs no other room till then.
func (c *Collector) Resize() {
	capacity := c.Shelf.Capacity(c.Shelf.Accepting() | c.Occupied())
	if c.capacity.Swap(capacity) < capacity {
		c.NoteChange()
	}
	c.usable.Store(int64(usableShare * float64(capacity)))
}

// Occupied returns the drives that hold anything but wrecks.
func (c *Collector) Occupied() (set shelf.Set) {
	wrecked := c.Stripes.WreckedUnits()
	for _, m := range c.Shelf.Members() {
		if m.UsedUnits > wrecked[m.Slot] {
			set |= m.Slot.Only()
		}
	}
	return set
}

// share is of the capacity, or of as much of it as the filesystem under the drives has room for.
func (c *Collector) share(share float64) int64 {
	capacity := c.capacity.Load()
	if filesystem, confined := c.Shelf.Confinement(); confined {
		capacity = min(capacity, c.Heap.Totals().Bytes+filesystem.FreeBytes)
	}
	return int64(share * float64(capacity))
}

func (c *Collector) confined() bool {
	_, confined := c.Shelf.Confinement()
	return confined
}

func (c *Collector) canMove(s *candidate) bool {
	return s.affordable(c.Shelf.ReserveLeft()) && c.Shelf.HasRoomToMove(s.live)
}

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
	if c.confined() && !hasRoom() {
		c.Shelf.MeasureRoom() // between measurements the figure errs on the low side
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for arrival := c.changes.Load(); !hasRoom(); c.released.Wait() {
		if c.verdict != nil && c.judged >= arrival {
			return c.refuse()
		}
		c.starving.Store(true)
		c.Wake()
	}
	return nil
}

// refuse requires c.mu.
func (c *Collector) refuse() error {
	full := errors.Is(c.verdict, base.ErrFull)
	filesystem, confined := c.Shelf.Confinement()
	confined = confined && c.live() < c.usable.Load()
	c.filesystemFull.Store(confined)
	if c.full.Store(full); full && confined {
		return fmt.Errorf("%w: the filesystem that holds %s has no room left", base.ErrFull, filesystem.Directory)
	}
	return c.verdict
}

// needsRoom reports whether to reclaim now. Low space alone is not enough:
// some must have been taken since the last attempt, by hosts or by checkpoints.
func (c *Collector) needsRoom() bool {
	return c.starving.Load() || c.free() < c.lowWater() && c.admitted.Load() > c.share(roundShare)/2 ||
		c.Shelf.FreeBytes() == 0 && (int64(c.Shelf.FreeUnits()) != c.unitsLeft.Load() || c.cushionShrank())
}

// cushionShrank notices checkpoints that use up a filesystem within units that are already taken.
func (c *Collector) cushionShrank() bool {
	const percent = 10
	return c.confined() && int64(100*c.Shelf.ReserveLeft()) < c.percentLeft.Load()-percent
}

func (c *Collector) lowWater() int64 { return c.share(lowShare) }

// forRoom lets a job give up what only a missing drive could bring back, since hosts need the space.
func (c *Collector) forRoom(j *job) *job {
	j.pressing, j.clears = true, func(*stripe.Segment) bool { return c.starving.Load() }
	return j
}

// compact frees segments until there is room enough.
func (c *Collector) compact(ctx context.Context) (gained bool, err error) {
	before := c.Shelf.FreeUnits()
	err = c.everyWindow(ctx, c.forRoom(&job{choose: c.mostWasteful}), func() bool {
		return c.Shelf.FreeUnits() > before && c.live() < c.usable.Load()
	})
	return c.Shelf.FreeUnits() > before, err
}

// compactInFilesystem goes by the room that comes back and not by units or estimates,
// because the part of a segment that was never written took none.
func (c *Collector) compactInFilesystem(ctx context.Context) (gained bool, err error) {
	c.Shelf.GiveBack()
	before := c.Shelf.FreeBytes()
	if c.starving.Load() {
		err = c.settle() // open segments may be much of a small filesystem
	}
	enough := func() bool { return c.free() >= max(c.share(highShare), longestWrite) && c.live() < c.usable.Load() }
	if err == nil {
		err = c.everyWindow(ctx, c.forRoom(&job{choose: wastingAtLeast(lastResortWaste), interrupt: enough}), enough)
	}
	if errors.Is(err, errInterrupted) {
		err = nil
	}
	c.Shelf.GiveBack()
	return c.Shelf.FreeBytes() > before, err
}

// reclaim runs one cycle for room, and tells those who wait if there is none to be had.
func (c *Collector) reclaim(ctx context.Context) error {
	changes, compact := c.changes.Load(), c.compact
	if c.confined() {
		compact = c.compactInFilesystem
	}
	c.admitted.Store(0)
	gained, err := compact(ctx)
	c.percentLeft.Store(int64(100 * c.Shelf.ReserveLeft()))
	c.unitsLeft.Store(int64(c.Shelf.FreeUnits()))
	hopeless := c.live() >= c.usable.Load() || !gained && c.admitted.Load() == 0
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
