package collect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// rebuild takes data off the drives that accept none: those that are lost, and those that are being removed.
//
// A segment needs only its units on those drives made again elsewhere, and its row changed. That
// takes no mark, and segments are independent. Only a segment that has no place left for a unit,
// or more damage than parity, is moved as a cycle would move it, at several times the cost.
type rebuild struct {
	// active is set throughout, and remaking while units are taken without the turn of the cycles.
	active, remaking atomic.Bool
	progress         atomic.Pointer[Progress]
	// standIns are the drives that every checkpoint must record as left out.
	standIns atomic.Uint64

	// turn is held by whoever rebuilds, and guards the fields below it.
	turn chan struct{}
	// replaced units wait for a checkpoint.
	replaced []shelf.Unit
	retryAt  time.Time
	failedOn shelf.Set // the accepting drives at the time
}

// Rebuilding reports whether data is being moved off drives or brought up to date on them, and how far that has come.
func (c *Collector) Rebuilding() (progress Progress, active bool) {
	if p := cmp.Or(c.rebuild.progress.Load(), c.flawed.progress.Load()); p != nil {
		return *p, true
	}
	return Progress{}, false
}

// StandIns returns the absent drives that stripes leave out, or are about to.
func (c *Collector) StandIns() shelf.Set {
	return shelf.Set(c.rebuild.standIns.Load()) &^ c.Shelf.Writable()
}

// Holds reports whether the given drives alone have room for what is stored. If they are as good as those
// before a loss, they do even for a full array. Smaller ones must leave it room to take writes afterwards.
func (c *Collector) Holds(drives shelf.Set) bool { return c.holdsWith(0, drives) }

func (c *Collector) holdsWith(margin float64, drives shelf.Set) bool {
	capacity, fullest := c.Shelf.CapacityAs(min(c.Shelf.Planned(), drives.Len()+1), drives), usableShare-overshoot-margin
	if float64(capacity) >= (1-overshoot)*float64(c.Recollect().WholeCapacity) {
		fullest = usableShare + 5*overshoot
	}
	return float64(c.Stored()) < fullest*float64(capacity)
}

// appointStandIns names as few lost drives as leave room for the data. It requires the rebuild's turn.
func (c *Collector) appointStandIns() error {
	var wanted shelf.Set
	var margin float64
	if c.Shelf.StandIns() != 0 { // or a rebuild would start and stop with every write
		margin = 2 * overshoot
	}
	working := c.Shelf.Writable()
	if working.Len() <= c.Shelf.Parity { // the array has halted, and its drives are not lost
		return base.ErrReadOnly
	}
	for lost := c.Occupied() &^ working; lost != 0 && wanted.Len() < c.Shelf.Parity && !c.holdsWith(margin, working|wanted); {
		rest := c.Shelf.WithoutLargest(lost)
		wanted, lost = wanted|lost&^rest, rest
	}
	if c.rebuild.standIns.Store(uint64(wanted | c.Shelf.StandIns())); wanted == c.Shelf.StandIns() {
		return nil
	}
	if wanted&^c.Shelf.StandIns() != 0 {
		c.Shelf.FallBehind(wanted)
		if _, err := c.Checkpoint(); err != nil {
			return err
		}
		c.Log.Warn("the other drives cannot hold the data, so it is not rebuilt, and new data has as little parity as the rest; add a drive")
	}
	c.Shelf.SetStandIns(wanted)
	c.NoteChange()
	c.noteRelease()
	return nil
}

func (c *Collector) rebuildIfDue(ctx context.Context) error {
	select {
	case c.rebuild.turn <- struct{}{}:
		defer func() { <-c.rebuild.turn }()
	default:
		return nil // a removal is doing it
	}
	accepting := c.Shelf.Accepting()
	if accepting.Len() <= c.Shelf.Parity || !c.Readable() {
		return nil
	}
	if err := c.appointStandIns(); err != nil {
		return err
	}
	lost := c.Occupied() &^ c.Shelf.Writable() &^ c.Shelf.StandIns()
	if lost == 0 && len(c.rebuild.replaced) == 0 || accepting == c.rebuild.failedOn && !due(c.rebuild.retryAt) {
		return nil
	}
	c.rebuild.failedOn = accepting
	err := spaced(&c.rebuild.retryAt, c.IdleAfter, func() error { return c.vacateDrives(ctx, 0, func(Progress) {}) })
	if err == nil && c.Occupied()&^c.Shelf.Writable() == 0 {
		c.rebuild.failedOn = 0
		c.Log.Info("rebuild finished: all data has full parity")
	}
	return err
}

// Evacuate moves everything off the drives that no longer accept data. What cannot
// be read is given up if it lies on the one that is leaving.
func (c *Collector) Evacuate(ctx context.Context, leaving shelf.Slot, progress func(Progress)) error {
	return c.call(func() error {
		defer c.Wake()
		for ticks := time.Tick(rebuildPoll); ; {
			select {
			case c.rebuild.turn <- struct{}{}:
				defer func() { <-c.rebuild.turn }()
				return c.vacateDrives(ctx, leaving.Only(), progress)
			case <-ctx.Done():
				return ctx.Err()
			case <-ticks: // the rebuild that is under way takes this drive in too
				if p, active := c.Rebuilding(); active {
					progress(p)
				}
			}
		}
	})
}

func (c *Collector) vacateDrives(ctx context.Context, leaving shelf.Set, report func(Progress)) error {
	c.rebuild.active.Store(true)
	defer c.rebuild.active.Store(false)
	defer c.rebuild.progress.Store(nil)
	defer c.cycleDue.raise()
	g := &gauge{report: func(p Progress) {
		c.rebuild.progress.Store(&p)
		report(p)
	}}
	c.rebuild.progress.Store(&Progress{})
	for pressing := leaving != 0; ; {
		err := c.appointStandIns()
		if err == nil && leaving != 0 && c.Shelf.StandIns() != 0 {
			err = c.dismissStandIns(ctx)
		}
		accepting := c.Shelf.Accepting()
		if err == nil {
			err = c.remakeAll(ctx, accepting, g)
		}
		if err == nil && c.leftBehind(leaving) {
			j := &job{gauge: g, pressing: pressing, clears: func(s *stripe.Segment) bool { return s.Drives()&leaving != 0 }}
			if err = c.moveTheRest(ctx, accepting, j); errors.Is(err, base.ErrFull) && j.keptAll && !pressing {
				err, pressing = errInterrupted, true // there may be room without the garbage
			}
		}
		if !errors.Is(err, errInterrupted) {
			return err
		}
	}
}

var errNoRoomToRebuild = fmt.Errorf("%w: the other drives cannot hold the data; add one", base.ErrFull)

// dismissStandIns marks before it says that there is no room, since what is stored is only an estimate until then.
func (c *Collector) dismissStandIns(ctx context.Context) error {
	c.giveWay.Add(1)
	defer c.giveWay.Add(-1)
	err := c.withTurn(ctx, func() error {
		sweep := &job{pressing: true, choose: func([]*candidate) []*candidate { return nil }}
		return c.inMood(eager, func() error { return c.everyWindow(ctx, sweep, nil) })
	})
	if err == nil {
		err = c.appointStandIns()
	}
	if err == nil && c.Shelf.StandIns() != 0 {
		return errNoRoomToRebuild
	}
	return err
}

// leftBehind reports whether the drives that accept no data still hold any, or a leaving one even a wreck.
func (c *Collector) leftBehind(leaving shelf.Set) bool {
	return c.Occupied()&^c.Shelf.Placeable() != 0 ||
		slices.ContainsFunc(c.Shelf.Members(), func(m shelf.Status) bool { return leaving.Has(m.Slot) && m.UsedUnits > 0 })
}

// remakeAll makes again all the units that there is a place for, those of the most exposed segments first.
func (c *Collector) remakeAll(ctx context.Context, accepting shelf.Set, g *gauge) error {
	all, err := c.prepareRebuild(ctx, accepting)
	if err != nil || len(all) == 0 {
		return cmp.Or(err, c.freeReplaced())
	}
	r := &remaking{Collector: c, accepting: accepting, from: ^c.Shelf.Placeable(), gauge: g, menders: make([]*stripe.Mender, c.rebuildCrew.Size), saved: time.Now()}
	var left int64
	for _, l := range all {
		left += l.unitBytes() * int64((l.Drives() & r.from).Len())
	}
	g.expect(left + c.placeless(accepting))
	unreadable := ^c.Shelf.Readable()
	slices.SortStableFunc(all, func(a, b *layout) int { return (b.Drives() & unreadable).Len() - (a.Drives() & unreadable).Len() })
	c.rebuild.remaking.Store(true)
	defer c.rebuild.remaking.Store(false)
	err = c.rebuildCrew.Each(ctx, len(all), func(w *crew.Worker, i int) error { return r.remake(w, all[i]) })
	if err = cmp.Or(c.freeReplaced(), err); err == nil && r.retry.Load() {
		return errInterrupted
	}
	return err
}

func (c *Collector) needsRebuild(s *stripe.Segment) bool {
	return s.Drives()&^c.Shelf.Placeable() != 0 && !c.Stripes.IsWreck(s.ID)
}

// placeless estimates the bytes that must be moved, because their segments have a unit on every drive that accepts data.
func (c *Collector) placeless(accepting shelf.Set) (bytes int64) {
	segments, _ := c.Stripes.Segments(stripe.Heap)
	for _, s := range segments {
		if c.needsRebuild(s) && accepting&^s.Drives() == 0 {
			bytes += int64(s.DataShards()) * c.Shelf.UnitSize
		}
	}
	return bytes
}

// prepareRebuild moves the tables and the journal, which are small and which everything hangs on. It returns the segments to work on.
func (c *Collector) prepareRebuild(ctx context.Context, accepting shelf.Set) ([]*layout, error) {
	err := c.eachTablePart(ctx, &c.rebuildCrew, func(t *table.Table, part table.Part, w *crew.Worker) error {
		return t.Evacuate(^accepting, part, w.Pause)
	})
	if err == nil {
		err = c.settle()
	}
	// A rebuild that cannot finish would only take the room that hosts still have.
	if err != nil || !c.Holds(c.Shelf.Placeable()) {
		return nil, err
	}
	segments, _ := c.Stripes.Segments(stripe.Heap)
	segments = slices.DeleteFunc(segments, func(s *stripe.Segment) bool { return !c.needsRebuild(s) || accepting&^s.Drives() == 0 })
	all, err := c.layouts(ctx, &c.rebuildCrew, segments)
	if err == nil && len(all) > 0 {
		// From here on neither the drives nor a reader can refer to a stripe that is not listed.
		_, err = c.Checkpoint()
		c.Drain()
	}
	return all, err
}

// remaking is one pass over the segments.
type remaking struct {
	*Collector
	accepting, from shelf.Set
	gauge           *gauge
	menders         []*stripe.Mender // by worker
	retry           atomic.Bool

	mu    sync.Mutex // guards saved, and the rebuild's replaced units
	saved time.Time
}

func (r *remaking) remake(w *crew.Worker, l *layout) error {
	if r.Shelf.Accepting() != r.accepting {
		return errInterrupted
	}
	if !r.Shelf.HasRoomToMove(r.Shelf.UnitSize * int64(r.rebuildCrew.Size)) { // the filesystem's, which a cycle may make
		return nil
	}
	if r.menders[w.Number] == nil {
		r.menders[w.Number] = r.Stripes.NewMender(r.RunSize, r.Hold)
	}
	replaced, err := r.menders[w.Number].Rebuild(l.Segment, l.stripes, r.from, w.Pause, r.gauge.advance)
	switch {
	case errors.Is(err, stripe.ErrDriveFailed):
		r.retry.Store(true)
	case err != nil && !errors.Is(err, stripe.ErrNoPlace) && !errors.Is(err, stripe.ErrRetired) && !errors.Is(err, base.ErrDamaged):
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.rebuild.replaced = append(r.rebuild.replaced, replaced...); time.Since(r.saved) < maxRoundTime {
		return nil
	}
	defer func() { r.saved = time.Now() }()
	return r.freeReplaced()
}

// freeReplaced makes the new units count after a crash, and only then lets go of the old.
func (c *Collector) freeReplaced() error {
	if len(c.rebuild.replaced) == 0 {
		return nil
	}
	if _, err := c.Checkpoint(); err != nil { // the rows are durable,
		return err
	}
	c.Drain() // and no reader has the old ones
	c.Shelf.NoteUndiscarded()
	if c.Shelf.FreeDoubled(c.rebuild.replaced...); c.confined() {
		c.Shelf.GiveBack()
	}
	c.rebuild.replaced = nil
	c.Resize()
	c.noteRelease()
	return nil
}

// moveTheRest moves the containers out of the segments that could not be rebuilt where they are.
func (c *Collector) moveTheRest(ctx context.Context, accepting shelf.Set, j *job) error {
	c.giveWay.Add(1)
	defer c.giveWay.Add(-1)
	return c.withTurn(ctx, func() error {
		err := c.makeRoom(ctx)
		if err == nil && j.pressing && c.needsFullSurvey() { // a drive may have brought back what we are about to give up
			err = c.surveyAndMend(ctx)
		}
		if err != nil {
			return err
		}
		return c.inMood(eager, func() error { return c.vacate(ctx, accepting, j) })
	})
}

func (c *Collector) vacate(ctx context.Context, accepting shelf.Set, j *job) error {
	placeable, fits := c.Shelf.Placeable(), true
	lost := func(s *candidate) int { return (s.Drives() &^ placeable).Len() }
	j.sweepFirst, j.interrupt = true, func() bool { return c.needsRoom() || c.Shelf.Accepting() != accepting }
	j.choose = func(all []*candidate) []*candidate {
		if fits = c.Holds(placeable); !fits {
			return nil
		}
		all = slices.DeleteFunc(all, func(s *candidate) bool { return lost(s) == 0 })
		slices.SortFunc(all, func(a, b *candidate) int { return cmp.Or(lost(b)-lost(a), cmp.Compare(a.live, b.live)) })
		return all
	}
	err := c.everyWindow(ctx, j, nil)
	switch before := c.Shelf.FreeUnits(); {
	case err != nil || j.unreadable.Load() > 0:
		return cmp.Or(err, j.damage())
	case j.cramped > 0 && c.reclaim(ctx) == nil && c.Shelf.FreeUnits() > before:
		return errInterrupted
	case !fits || j.cramped > 0:
		return errNoRoomToRebuild
	case c.Shelf.Accepting() != accepting:
		return errInterrupted
	}
	return nil
}
