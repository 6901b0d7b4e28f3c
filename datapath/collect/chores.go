package collect

import (
	"context"
	"errors"
	"time"

	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// A mark is worth its cost once one stored block in so many may be dead. Since
// a mark costs in proportion to what is stored, its cost per write stays flat.
const (
	busyGarbage = 4
	idleGarbage = 100
)

// chores is when each kind of unprompted work is next due.
type chores struct {
	rebuildAt, tidyAt, censusAt, deepenAt, scrubAt, surveyAt time.Time
	// The accepting drives when a rebuild last failed, and when restriping and the adding of copies last ended.
	rebuildFailedOn, restripedOn, strengthenedOn shelf.Set
	// behind are the drives that the last scrub of flawed ones was to bring up to date, if it failed.
	behind shelf.Set
	// The count of changes at the last census, plus one, and at the last deep compression that left nothing.
	measured, deepened int64
}

// spaced runs work, and then keeps it from taking more than a tenth of the time.
func spaced(next *time.Time, atLeast time.Duration, work func() error) error {
	start := time.Now()
	err := work()
	*next = time.Now().Add(max(atLeast, 10*time.Since(start)))
	return err
}

func due(at time.Time) bool { return !time.Now().Before(at) }

func (c *Collector) needsRebuild() bool {
	accepting := c.Shelf.Accepting()
	return accepting.Len() > c.Shelf.Parity && c.Occupied()&^c.Shelf.Writable() != 0 &&
		(accepting != c.chores.rebuildFailedOn || due(c.chores.rebuildAt))
}

func (c *Collector) urgent() bool { return c.needsRoom() || c.needsRebuild() }

func (c *Collector) makeRoom(ctx context.Context) error {
	for c.needsRoom() {
		if err := c.reclaim(ctx); err != nil || c.needsRebuild() && !c.starving.Load() {
			return err
		}
	}
	return nil
}

func (c *Collector) doUrgent(ctx context.Context) error {
	if err := c.makeRoom(ctx); err != nil || !c.needsRebuild() {
		return err
	}
	c.chores.rebuildFailedOn = c.Shelf.Accepting()
	err := spaced(&c.chores.rebuildAt, c.IdleAfter, func() error { return c.evacuateDrives(ctx, 0, func(float64) {}) })
	if err == nil {
		c.Log.Info("rebuild finished: all data has full parity")
	} else if ctx.Err() == nil {
		c.Log.Error("rebuild stopped", "cause", err)
	}
	return ctx.Err()
}

// doChores does the most useful thing that is due, if any.
func (c *Collector) doChores(ctx context.Context) error {
	accepting, idle := c.Shelf.Accepting(), c.idle()
	garbage, blocks, changes := c.garbage.Load(), c.Heap.Totals().Blocks, c.changes.Load()+1
	notIdle := func() bool { return !c.idle() || c.urgent() || c.scrubIsDue() || c.surveyIsDue() }
	tidy := func(waste float64, interrupt func() bool) error {
		return spaced(&c.chores.tidyAt, 0, func() error {
			return c.everyWindow(ctx, &job{choose: wastingAtLeast(waste), interrupt: interrupt}, nil)
		})
	}
	switch {
	case c.scrubIsDue():
		return spaced(&c.chores.scrubAt, c.IdleAfter, func() error { return c.scrubFlawed(ctx) })
	case c.surveyIsDue():
		return spaced(&c.chores.surveyAt, 0, func() error { return c.keepSurvey(ctx) })
	case accepting.Len() <= c.Shelf.Parity:
		return nil
	case accepting != c.chores.strengthenedOn && c.free() > 0:
		return c.strengthen(ctx, accepting)
	case blocks == 0:
		return nil
	case due(c.chores.tidyAt) && idle && garbage > 0 && garbage >= blocks/idleGarbage:
		return tidy(idleWaste, notIdle)
	case due(c.chores.tidyAt) && garbage > 0 && garbage >= blocks/busyGarbage:
		return tidy(busyWaste, c.urgent)
	case accepting != c.chores.restripedOn && c.Occupied()&^accepting == 0:
		return c.restripeIfStranded(ctx, accepting)
	case due(c.chores.censusAt) && idle && c.chores.measured != changes:
		return spaced(&c.chores.censusAt, 0, func() error { return c.census(ctx, notIdle) })
	case due(c.chores.deepenAt) && idle && c.chores.deepened != changes:
		return c.deepenCold(ctx, changes, notIdle)
	}
	return nil
}

// strengthen gives the tables' pages the copies that they lack: those of format 1, or written while drives were few.
func (c *Collector) strengthen(ctx context.Context, accepting shelf.Set) error {
	for _, t := range c.Tables {
		err := t.Strengthen(func() error {
			if c.urgent() || c.free() <= 0 {
				return errInterrupted
			}
			return c.pause(ctx)
		})
		if err == nil && t.DirtyBytes() > 0 {
			_, err = c.Checkpoint()
		}
		if err != nil {
			return err
		}
	}
	c.chores.strengthenedOn = accepting
	c.Wake() // for the other chores
	return nil
}

func (c *Collector) restripeIfStranded(ctx context.Context, accepting shelf.Set) (err error) {
	if c.stranded() > c.lowWater() {
		err = c.restripe(ctx)
	}
	if !errors.Is(err, errInterrupted) {
		c.chores.restripedOn = accepting
	}
	return err
}

func (c *Collector) deepenCold(ctx context.Context, changes int64, interrupt func() bool) error {
	coldBefore, anyWarm := time.Now().Add(-c.ColdAfter), false
	j := &job{choose: needingDeepening, interrupt: interrupt, deepen: func(container *heap.Container) bool {
		warm := container.Written.After(coldBefore) && !container.Written.After(time.Now()) // else the clock was wrong
		anyWarm = anyWarm || warm
		return !warm
	}}
	err := c.everyWindow(ctx, j, nil)
	if !errors.Is(err, errInterrupted) {
		c.chores.deepenAt = time.Now().Add(c.ColdAfter / 2)
	}
	if err == nil && !anyWarm {
		c.chores.deepened = changes
	}
	return err
}
