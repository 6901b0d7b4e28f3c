package collect

import (
	"context"
	"errors"
	"fmt"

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
	// Reclaiming starts when free space is below lowShare, and aims for highShare. Both rise with the rate of writes.
	lowShare, highShare = 0.03, 0.06
	// At most roundShare is moved between checkpoints, each of which lets the space be used again.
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

// Resize must follow a change of the drives or of their reserve. A failed
// drive counts until its data has moved, since that data needs no other room till then.
func (c *Collector) Resize() {
	drives := c.Shelf.Accepting()
	if planned := c.Shelf.Planned(); planned == 0 || drives.Len() < planned { // else it has been replaced
		drives |= c.Occupied()
	}
	capacity := c.Shelf.Capacity(drives)
	if c.capacity.Swap(capacity) < capacity {
		c.NoteChange()
	}
	c.usable.Store(int64(usableShare * float64(capacity)))
	whole := c.Occupied()&^c.Shelf.Writable() == 0 && c.Shelf.Accepting() != 0
	c.editLedger(func(l *ledger) {
		if whole || l.WholeCapacity == 0 && c.Shelf.Accepting() != 0 {
			l.WholeCapacity = capacity
		}
	})
}

// UsableAs returns what would be usable on some drives, with room for a rebuild planned among so many.
func (c *Collector) UsableAs(planned int, drives shelf.Set) int64 {
	return int64(usableShare * float64(c.Shelf.CapacityAs(planned, drives)))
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

// needsRoom reports whether to reclaim now. Low space alone is not enough:
// some must have been taken since the last attempt, by hosts or by checkpoints.
func (c *Collector) needsRoom() bool {
	return c.starving.Load() || c.admitted.Load() > c.share(roundShare)/2 && (c.free() < c.lowWater() || c.allowance() < 3*c.need.Load()) ||
		c.Shelf.FreeBytes() == 0 && (int64(c.Shelf.FreeUnits()) != c.unitsLeft.Load() || c.cushionShrank())
}

// cushionShrank notices checkpoints that use up a filesystem within units that are already taken.
func (c *Collector) cushionShrank() bool {
	const percent = 10
	return c.confined() && int64(100*c.Shelf.ReserveLeft()) < c.percentLeft.Load()-percent
}

// lowWater is the free space at which a cycle starts. It leaves half of what is not alive to
// garbage, since a segment with none in it would have to be moved whole to free nothing.
func (c *Collector) lowWater() int64 {
	return max(c.share(lowShare), min(3*c.need.Load(), (c.capacity.Load()-c.Stored())/2))
}

// highWater is the free space that a cycle aims for.
func (c *Collector) highWater() int64 {
	return c.lowWater() + max(c.share(highShare-lowShare), min(2*c.need.Load(), (c.capacity.Load()-c.Stored())/6))
}

func (c *Collector) urgent() bool { return c.needsRoom() || c.giveWay.Load() > 0 }

func (c *Collector) makeRoom(ctx context.Context) error {
	for c.needsRoom() {
		if err := c.reclaim(ctx); err != nil || c.giveWay.Load() > 0 && !c.starving.Load() {
			return err
		}
		if c.worthMerging() && c.free() > c.lowWater() { // or an array that is never at rest would never merge
			return nil
		}
	}
	return nil
}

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
	remaking := c.rebuild.remaking.Load() // which takes units as fast as we free them
	gained, err := compact(ctx)
	c.percentLeft.Store(int64(100 * c.Shelf.ReserveLeft()))
	c.unitsLeft.Store(int64(c.Shelf.FreeUnits()))
	// What was written meanwhile has been kept, and so has what it replaced.
	verdict, meanwhile := err, c.admitted.Load()
	fruitless := !gained && meanwhile == 0 && !c.fits(longestWrite) && !remaking && !c.rebuild.remaking.Load()
	if err == nil && (c.live()-meanwhile >= c.usable.Load() || fruitless) {
		verdict = fmt.Errorf("%w: %d bytes are stored", base.ErrFull, c.live())
	}
	c.judge(verdict, changes)
	return err
}
