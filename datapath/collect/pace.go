package collect

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// restRatio is how much longer than it works the collector rests while hosts are busy.
	restRatio = 3
	// saturatedRest is added for work that only spare processor time should go to.
	saturatedRest = 20
	// discardRest is restRatio for discards, which can hold up all else on a drive, and are in no hurry.
	discardRest    = 30
	maxDiscardRest = 100 * time.Millisecond

	// DefaultRebuildShare is the percentage of its time that a rebuild works while hosts are busy.
	DefaultRebuildShare = 50
	// rebuildPoll is how often a scrub that has given way looks whether the rebuild has ended.
	rebuildPoll = 20 * time.Millisecond
)

// pacing is the crews, one for each kind of work that can run beside the others.
type pacing struct {
	cycleCrew, rebuildCrew, scrubCrew crew.Crew
	rebuildShare                      atomic.Int32
	// mood is that of the turn's holder.
	mood      atomic.Int32
	relieving sync.Mutex
}

// The moods.
const (
	_ = iota // ordinary
	// leisurely work can wait for spare processor time.
	leisurely
	// eager work makes hosts' reads quicker, or is part of a rebuild.
	eager
)

func (c *Collector) hire() {
	c.rebuildShare.Store(DefaultRebuildShare)
	c.cycleCrew = crew.Crew{Size: c.Workers, Rest: c.cycleRest, Between: c.between}
	// These two mostly wait for the drives.
	c.rebuildCrew = crew.Crew{Size: 2 * c.Workers, Rest: c.RebuildRest, Between: c.between}
	c.scrubCrew = crew.Crew{Size: 2 * c.Workers, Rest: func() float64 { return restRatio * c.Load.Busy() }, Between: c.awaitRebuild}
}

// SetRebuildShare takes a percentage from 1 to 100.
func (c *Collector) SetRebuildShare(percent int) { c.rebuildShare.Store(int32(percent)) }

// Worked sums the time that all upkeep has been at work since New, over all its workers.
func (c *Collector) Worked() time.Duration {
	return c.cycleCrew.Worked() + c.rebuildCrew.Worked() + c.scrubCrew.Worked() + time.Duration(c.censusTime.Load())
}

func (c *Collector) RebuildRest() float64 {
	share := float64(c.rebuildShare.Load())
	return (100 - share) / share * c.Load.Busy()
}

// cycleRest leaves most of the time to busy hosts, and less as room runs out, when they would soon be slowed anyway.
func (c *Collector) cycleRest() float64 {
	switch mood := c.mood.Load(); {
	case c.starving.Load():
		return 0
	case mood == eager:
		return min(c.RebuildRest(), c.Load.Busy())
	case mood == leisurely && c.Saturated():
		return (restRatio + saturatedRest) * c.Load.Busy()
	}
	ease := float64(c.room()) / float64(max(1, c.lowWater()))
	return restRatio * c.Load.Busy() * min(1, max(0, 3*ease-2))
}

// inMood requires the turn.
func (c *Collector) inMood(mood int32, work func() error) error {
	defer c.mood.Store(c.mood.Swap(mood))
	return work()
}

// between keeps the tables' changed pages within their memory.
func (c *Collector) between(context.Context) error {
	if c.stopped.Load() {
		return context.Canceled
	}
	c.relieving.Lock()
	defer c.relieving.Unlock()
	for _, t := range c.Tables {
		if t.DirtyBytes() > c.DirtyLimit && c.Shelf.Writable() != 0 {
			_, err := c.Checkpoint()
			return err
		}
	}
	return nil
}

// awaitRebuild makes a scrub give way.
func (c *Collector) awaitRebuild(ctx context.Context) error {
	for c.rebuild.active.Load() && ctx.Err() == nil {
		time.Sleep(rebuildPoll)
	}
	return c.between(ctx)
}

func (c *Collector) idle() bool { return c.Load.Idle() >= c.IdleAfter }

// discard tells the drives of units that are about to be freed. It is only a
// hint, so it is left out if hosts will soon fill them again, or there is better to do.
// A filesystem that confines the array gets its room back in no other way.
func (c *Collector) discard(ctx context.Context, units []shelf.Unit) {
	for _, u := range units {
		busy := c.starving.Load() || c.Load.Idle() < maxDiscardRest/2
		pressed := busy && (c.free() < 2*c.highWater() || c.rebuild.active.Load())
		if ctx.Err() != nil || pressed && !c.confined() {
			c.Shelf.NoteUndiscarded()
			return
		}
		began := time.Now()
		if c.Shelf.Discard(u); busy && !pressed {
			ratio := float64(discardRest)
			if c.callers.Load() > 0 {
				ratio = restRatio
			}
			time.Sleep(min(maxDiscardRest, time.Duration(ratio*c.Load.Busy()*float64(time.Since(began)))))
		}
	}
}
