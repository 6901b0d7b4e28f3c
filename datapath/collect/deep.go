package collect

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// deepenCold compresses harder what is old and seldom read.
func (c *Collector) deepenCold(ctx context.Context, changes int64, interrupt func() bool) error {
	now := time.Now()
	var anyWarm atomic.Bool
	j := &job{choose: needingDeepening, interrupt: interrupt, deepen: func(container *heap.Container) bool {
		age := now.Sub(container.Written)
		warm := age < c.ColdAfter && age > -c.ColdAfter || c.Heap.IsWarm(container) // or else the clock was wrong
		if warm {
			anyWarm.Store(true)
		}
		return !warm
	}}
	// Each attempt begins with a mark, so even one that is interrupted must not come round too soon.
	err := spaced(&c.chores.deepenAt, 0, func() error { return c.everyWindow(ctx, j, nil) })
	if took := time.Since(now); !errors.Is(err, errInterrupted) {
		c.chores.deepenAt = time.Now().Add(max(c.ColdAfter/2, min(took, c.ColdAfter)))
	}
	if err == nil && !anyWarm.Load() {
		c.chores.deepened = changes
	}
	return err
}

// cool lets reads count for half as much with each ColdAfter.
func (c *Collector) cool() {
	if time.Since(c.chores.cooledAt) >= c.ColdAfter {
		c.Heap.Cool()
		c.chores.cooledAt = time.Now()
	}
}

// canSurface leaves deep data as it is on an array that needs the room.
func (c *Collector) canSurface() bool {
	return c.Heap.HasWanted() && c.free() > c.share(lowShare) && c.Stored() < c.usable.Load()-c.share(2*highShare)
}

// surface undoes the deep compression of what hosts are reading at random. The
// segments that it leaves are partly empty, which the next sweep sees without being told.
func (c *Collector) surface(ctx context.Context) error {
	wanted := c.Heap.Wanted()
	slices.Sort(wanted)
	wanted = slices.Compact(wanted)
	before := c.Heap.Totals().Bytes
	err := c.inMood(eager, func() error {
		return c.cycleCrew.Each(ctx, len(wanted), func(w *crew.Worker, i int) error {
			if c.urgent() || c.free() < c.share(lowShare)/2 {
				return errInterrupted
			}
			if err := c.mover(w).Surface(wanted[i]); !errors.Is(err, base.ErrDamaged) {
				return err
			}
			return nil
		})
	})
	err = errors.Join(err, c.Heap.FlushMoves())
	c.admitted.Add(2 * max(0, c.Heap.Totals().Bytes-before)) // about what it has taken, which a cycle can get back
	c.chores.deepened = 0
	c.cycleDue.raise()
	return err
}
