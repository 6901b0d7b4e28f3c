package collect

import (
	"context"
	"errors"
	"time"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

// A mark is worth its cost once one stored block in so many may be dead. Since
// a mark costs in proportion to what is stored, its cost per write stays flat.
// Deletions bring one on sooner, because nothing else says what they have freed.
const (
	busyGarbage = 4
	idleGarbage = 100
)

// chores is when each kind of unprompted work is next due.
type chores struct {
	tidyAt, censusAt, deepenAt, surveyAt, mergeAt time.Time
	began, cooledAt, busyCensusAt                 time.Time
	// The accepting drives when restriping and the adding of copies last ended.
	restripedOn, strengthenedOn shelf.Set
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

// doChores does the most useful thing that is due, if any.
func (c *Collector) doChores(ctx context.Context) error {
	c.cool()
	accepting, idle := c.Shelf.Accepting(), c.idle()
	blocks, changes := c.Heap.Totals().Blocks, c.changes.Load()+1
	knowsUse := time.Since(c.chores.began) >= c.ColdAfter/2 // a start forgets what hosts read
	overwritten, deleted := c.garbage()
	reaches := func(garbage, part int64) bool { return due(c.chores.tidyAt) && garbage > 0 && garbage >= blocks/part }
	// Chores can wait for anything that someone is waiting for.
	pressed := func() bool { return c.urgent() || c.callers.Load() > 0 || c.surveyIsDue() || c.canSurface() }
	notIdle := func() bool { return !c.idle() || pressed() }
	tidy := func(waste float64, interrupt func() bool) error {
		return spaced(&c.chores.tidyAt, 0, func() error {
			return c.everyWindow(ctx, &job{choose: wastingAtLeast(waste), interrupt: interrupt}, nil)
		})
	}
	switch {
	case c.giveWay.Load() > 0:
	case c.surveyIsDue() && !c.rebuild.active.Load():
		return spaced(&c.chores.surveyAt, 0, func() error { return c.keepSurvey(ctx) })
	case accepting.Len() <= c.Shelf.Parity || c.rebuild.active.Load():
	case c.canSurface():
		return c.surface(ctx)
	case accepting != c.chores.strengthenedOn && c.free() > 0:
		return c.strengthen(ctx, accepting)
	case blocks == 0:
	case c.worthMerging() && due(c.chores.mergeAt):
		return spaced(&c.chores.mergeAt, 0, func() error { return c.merge(ctx) })
	case idle && reaches(overwritten+deleted, idleGarbage):
		return tidy(idleWaste, notIdle)
	case reaches(overwritten, busyGarbage) || reaches(deleted, idleGarbage):
		return tidy(busyWaste, pressed)
	case accepting != c.chores.restripedOn && c.Occupied()&^accepting == 0:
		return c.restripeIfStranded(ctx, accepting)
	case c.censusIsDue(idle):
		return c.sampleCensus(ctx, pressed)
	case due(c.chores.deepenAt) && c.chores.deepened != changes && (idle || knowsUse) && c.room() > c.highWater()/2:
		return c.inMood(leisurely, func() error { return c.deepenCold(ctx, changes, pressed) })
	}
	return nil
}

// strengthen gives the tables' pages the copies that they lack: those of format 1, or written while drives were few.
func (c *Collector) strengthen(ctx context.Context, accepting shelf.Set) error {
	w := c.cycleCrew.Alone(ctx)
	for _, t := range c.Tables {
		err := t.Strengthen(func() error {
			if c.urgent() || c.free() <= 0 {
				return errInterrupted
			}
			return w.Pause()
		})
		if err == nil && t.DirtyBytes() > 0 {
			_, err = c.Checkpoint()
		}
		if err != nil {
			return err
		}
	}
	c.chores.strengthenedOn = accepting
	c.cycleDue.raise() // for the other chores
	return nil
}

func (c *Collector) restripeIfStranded(ctx context.Context, accepting shelf.Set) (err error) {
	if c.stranded() > c.share(lowShare) {
		err = c.restripe(ctx)
	}
	if !errors.Is(err, errInterrupted) {
		c.chores.restripedOn = accepting
	}
	return err
}
