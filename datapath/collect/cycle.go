package collect

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// maxRoundTime bounds how long room that has been made is kept from hosts.
const maxRoundTime = 5 * time.Second

// job is what sets one kind of cycle apart.
type job struct {
	// choose returns the segments to work on, in order.
	choose func([]*candidate) []*candidate
	// sweepFirst puts off choosing until every window has been swept.
	sweepFirst bool
	// deepen, if set, picks containers for deep compression.
	deepen func(*heap.Container) bool
	// interrupt, if set, is asked between segments whether to stop.
	interrupt func() bool
	// gauge, if set, follows the moves.
	gauge      *gauge
	afterRound func()
	// pressing jobs do not wait for a missing drive to bring back a page of a map.
	pressing bool
	// clears, if set, picks the wrecks that must go, with all hope for what is in them.
	clears func(*stripe.Segment) bool
	// mends are the segments whose damage the job is to deal with. Other wrecks are left alone.
	mends map[stripe.SegmentID]bool

	// unreadable counts containers that had to stay where they were, with damage that may pass.
	unreadable atomic.Int64
	// keptAll is set if a cycle could not tell what is dead.
	keptAll bool
	// cramped counts segments that were passed over because moving them would take room.
	cramped int
}

// cycle is one run of mark, sweep and move.
type cycle struct {
	*Collector
	*job
	marks     *heap.Marks
	pass      *pass
	sweepOnly bool

	// A round is the work between two checkpoints. Its vacated segments have no
	// container left once the moves are flushed, and its wrecked ones only what cannot be read.
	vacated, wrecked []stripe.SegmentID
	roundBytes       int64
	roundBegan       time.Time
}

// spareMemory is for the turn's holder. Of the byte that each stored block allows, the sampled index takes the other third.
func (c *Collector) spareMemory() int64 { return c.Memory + c.Heap.Totals().Blocks*2/3 }

// windowSize returns how many containers we may keep so many bytes for.
func (c *Collector) windowSize(bytesEach int64) int { return int(max(1, c.spareMemory()/bytesEach)) }

// everyWindow runs a cycle for each window of the table, or until enough says so.
// One window covers it all unless containers are nearly empty on a very large array.
func (c *Collector) everyWindow(ctx context.Context, j *job, enough func() bool) error {
	size := c.windowSize(heap.MarkBytes)
	windows := base.DivideUp(int(c.Heap.Len()), size)
	p := &pass{windows: windows, deletions: c.ledger.deletions.Load()}
	for i := range windows {
		c.window = (c.window + 1) % windows
		count := min(size, int(c.Heap.Len())-c.window*size)
		y := &cycle{Collector: c, job: j, pass: p, sweepOnly: j.sweepFirst && i < windows-1}
		if err := y.run(ctx, heap.Number(c.window*size), count); err != nil || enough != nil && enough() {
			return err
		}
	}
	return nil
}

func (y *cycle) run(ctx context.Context, first heap.Number, count int) error {
	y.marks = y.Heap.BeginMarking(first, count)
	defer y.Heap.EndMarking()
	y.cycles.Add(1)
	err := y.markAndMove(ctx)
	// Even an interrupted cycle gives back what it has vacated.
	return cmp.Or(y.endRound(ctx), err)
}

func (y *cycle) freshRoots() ([]Root, error) {
	y.Drain() // writes that were handed ids before marking began are now in their maps
	roots, err := y.Checkpoint()
	if err == nil {
		y.Drain() // reads that looked in older trees have ended
	}
	return roots, err
}

func (y *cycle) markAndMove(ctx context.Context) error {
	took := y.stopwatch()
	roots, err := y.freshRoots()
	if err != nil {
		return err
	}
	if y.pass.swept == 0 {
		y.pass.before, y.pass.averageBlock = y.Recollect(), averageBlock(y.Heap.Totals())
	}
	leaves, err := y.mark(ctx, roots)
	if err != nil {
		return err
	}
	found, err := y.sweep(ctx)
	if err != nil {
		return err
	}
	y.editLedger(func(l *ledger) { l.Leaves, l.LeafTime = leaves+1, took()/time.Duration(leaves+1) })
	if !y.keptAll {
		y.settleLedger(y.pass, found.freed, found.dead)
	}
	candidates := y.sortOut(found)
	if err := y.endRound(ctx); err != nil || y.sweepOnly {
		return err
	}
	return y.moveAll(ctx, y.choose(candidates))
}

// stopwatch times work of the turn's holder, less its rests: it takes none when hosts are short of room.
func (c *Collector) stopwatch() (elapsed func() time.Duration) {
	began, rested := time.Now(), c.cycleCrew.Rested()
	return func() time.Duration {
		return max(0, time.Since(began)-(c.cycleCrew.Rested()-rested)/time.Duration(c.Workers))
	}
}

func (y *cycle) moveAll(ctx context.Context, chosen []*candidate) error {
	if y.gauge != nil {
		var left int64
		for _, s := range chosen {
			left += s.live
		}
		y.gauge.expect(left)
	}
	for i, s := range chosen {
		if i > 0 && y.interrupt != nil && y.interrupt() {
			return errInterrupted
		}
		if err := y.evacuate(ctx, s); err != nil {
			return err
		}
		if y.gauge != nil {
			y.gauge.advance(s.live)
		}
	}
	return nil
}

func (y *cycle) deepens(c *heap.Container) bool {
	return y.deepen != nil && c.Kind == heap.Data && y.deepen(c)
}

func (y *cycle) needsRewrite(c *heap.Container) bool {
	return y.marks.Alive(c) < c.Blocks || y.deepens(c)
}

// outcome is what a move leaves of a segment. The worse ones are greater.
type outcome uint8

const (
	vacated outcome = iota
	wrecked
	stillNeeded
)

func (y *cycle) move(w *crew.Worker, c *heap.Container, final bool) (outcome, error) {
	result, err := y.mover(w).Move(c, y.marks, heap.Manner{Deep: y.deepens(c), Final: final})
	switch {
	case errors.Is(err, base.ErrDamaged):
		y.Log.Error("a container cannot be read for now, and stays where it is", "cause", err)
		y.unreadable.Add(1)
		return stillNeeded, nil
	case result == heap.Wrecked:
		return wrecked, err
	}
	return vacated, err
}

// moveOut has all workers share one segment's containers. Several segments at once could overspend the reserve.
func (y *cycle) moveOut(ctx context.Context, s *candidate) (outcome, error) {
	containers, err := y.Heap.InOrder(s.ID, s.containers)
	if err != nil {
		return stillNeeded, err
	}
	outcomes := make([]outcome, len(containers))
	err = y.cycleCrew.Each(ctx, len(containers), func(w *crew.Worker, i int) (err error) {
		if !s.partly || y.needsRewrite(&containers[i]) {
			outcomes[i], err = y.move(w, &containers[i], s.final)
		}
		return err
	})
	if slices.Contains(outcomes, wrecked) && !s.wreck {
		y.scarred[s.ID] = true
	}
	worst := vacated
	if y.scarred[s.ID] && !s.final {
		worst = wrecked
	}
	for _, o := range outcomes {
		worst = max(worst, o)
	}
	return worst, err
}

func (y *cycle) evacuate(ctx context.Context, s *candidate) error {
	if !y.canMove(s) {
		if err := y.endRound(ctx); err != nil {
			return err
		}
		if !y.canMove(s) {
			y.cramped++
			return nil
		}
	}
	left, err := y.moveOut(ctx, s)
	if err != nil {
		return err
	}
	y.editLedger(func(l *ledger) { l.Dead = max(0, l.Dead-s.dead) })
	y.pass.moved += s.dead
	switch {
	case s.partly || s.wreck && !s.final: // the next sweep knows whether anything still points into a wreck
	case left == vacated:
		y.vacated, y.roundBytes = append(y.vacated, s.ID), y.roundBytes+s.capacity
	case left == wrecked:
		y.wrecked = append(y.wrecked, s.ID)
	}
	if y.roundBytes < y.share(roundShare) && time.Since(y.roundBegan) < maxRoundTime && y.Shelf.ReserveLeft() > reserveFloor {
		return nil
	}
	began := y.roundBegan
	if err := y.endRound(ctx); err != nil {
		return err
	}
	y.editLedger(func(l *ledger) { l.roundTime = min(2*maxRoundTime, time.Since(began)) })
	if y.afterRound != nil {
		y.afterRound()
	}
	return nil
}

// endRound gives the vacated segments back, in the one order that is safe.
func (y *cycle) endRound(ctx context.Context) error {
	emptied, wrecks := y.vacated, y.wrecked
	y.vacated, y.wrecked, y.roundBytes = nil, nil, 0
	defer func() { y.roundBegan = time.Now() }()
	if err := y.Heap.FlushMoves(); err != nil {
		return err
	}
	if len(wrecks) > 0 {
		if _, err := y.Checkpoint(); err != nil { // what was saved from them is safe first
			return err
		}
		y.Stripes.WriteOff(wrecks)
	}
	for _, id := range emptied {
		y.Stripes.Retire(id)
	}
	y.retired = append(y.retired, emptied...)
	if len(y.retired)+len(wrecks) > 0 {
		if _, err := y.Checkpoint(); err != nil { // no checkpoint needs them now,
			return err
		}
		y.Drain() // and no reader
		for _, id := range y.retired {
			y.discard(ctx, y.Stripes.Segment(id).Units)
			y.Stripes.Release(id)
			delete(y.scarred, id)
			y.noteRelease()
		}
		y.retired = nil
		y.Resize()
	}
	y.noteRelease()
	return nil
}
