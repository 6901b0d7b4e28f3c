package collect

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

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
	// progress, if set, hears before each segment how many are done.
	progress   func(done, total int)
	afterRound func()
	// pressing jobs do not wait for a missing drive to bring back a page of a map.
	pressing bool
	// clears, if set, picks the wrecks that must go, with all hope for what is in them.
	clears func(*stripe.Segment) bool
	// mends are the segments whose damage the job is to deal with. Other wrecks are left alone.
	mends map[stripe.SegmentID]bool

	// unreadable counts containers that had to stay where they were, with damage that may pass.
	unreadable int
	// keptAll is set if a cycle could not tell what is dead.
	keptAll bool
	// cramped counts segments that were passed over because moving them would take room.
	cramped int
}

// cycle is one run of mark, sweep and move.
type cycle struct {
	*Collector
	*job
	marks       *heap.Marks
	firstWindow bool
	sweepOnly   bool

	// A round is the work between two checkpoints. Its vacated segments have no
	// container left once the moves are flushed, and its wrecked ones only what cannot be read.
	vacated, wrecked      []stripe.SegmentID
	roundBytes, roundDead int64
}

// windowSize returns how many containers we may keep so many bytes for. Of the
// byte that each stored block allows, the sampled index takes the other third.
func (c *Collector) windowSize(bytesEach int64) int {
	return int(max(1, (c.Memory+c.Heap.Totals().Blocks*2/3)/bytesEach))
}

// everyWindow runs a cycle for each window of the table, or until enough says so.
// One window covers it all unless containers are nearly empty on a very large array.
func (c *Collector) everyWindow(ctx context.Context, j *job, enough func() bool) error {
	size := c.windowSize(heap.MarkBytes)
	windows := base.DivideUp(int(c.Heap.Len()), size)
	for i := range windows {
		c.window = (c.window + 1) % windows
		count := min(size, int(c.Heap.Len())-c.window*size)
		y := &cycle{Collector: c, job: j, firstWindow: i == 0, sweepOnly: j.sweepFirst && i < windows-1}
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
		y.garbage.Store(0)
		y.Drain() // reads that looked in older trees have ended
	}
	return roots, err
}

func (y *cycle) markAndMove(ctx context.Context) error {
	roots, err := y.freshRoots()
	if err != nil {
		return err
	}
	if err := y.mark(ctx, roots); err != nil {
		return err
	}
	candidates, err := y.sweep(ctx)
	if err != nil {
		return err
	}
	if err := y.endRound(ctx); err != nil || y.sweepOnly {
		return err
	}
	chosen := y.choose(candidates)
	return y.eachSegment(ctx, chosen, func(i int, containers []heap.Container) error {
		if i > 0 && y.interrupt != nil && y.interrupt() {
			return errInterrupted
		}
		if y.progress != nil {
			y.progress(i, len(chosen))
		}
		return y.evacuate(ctx, chosen[i], containers)
	})
}

// sweep frees the containers with no mark, and returns the segments that still hold some.
func (y *cycle) sweep(ctx context.Context) ([]*candidate, error) {
	settled, _ := y.Stripes.Segments(stripe.Heap) // before the table is read, so that none gains a container unseen
	candidates := y.candidatesOf(settled)
	byID := indexByID(candidates)
	var dead int64
	wounded := false
	for container, err := range y.Heap.Containers() {
		if err = cmp.Or(err, y.pause(ctx)); err != nil {
			return nil, err
		}
		alive := y.marks.Alive(&container)
		if alive == 0 {
			// A duplicate may yet revive it. Then it moves, or stays if it cannot be read.
			if outcome, err := y.move(&container, false); err != nil {
				return nil, err
			} else if outcome == vacated {
				continue
			}
			alive = container.Blocks
		}
		wounded = wounded || container.Wounded
		size := int64(container.Size())
		live := base.DivideUp(size*int64(alive), int64(container.Blocks))
		dead += size - live
		if s := byID[container.Stripe.Segment]; s != nil {
			s.live, s.dead, s.cold = s.live+live, s.dead+size-live, s.cold || y.deepens(&container)
			if !y.needsRewrite(&container) {
				s.intact += size
			}
		}
	}
	if !y.firstWindow {
		dead += y.knownDead.Load()
	}
	y.knownDead.Store(dead)
	return slices.DeleteFunc(candidates, func(s *candidate) bool {
		s.final = s.wreck && y.clears != nil && y.clears(s.Segment)
		// A wounded container may have left a frame in any wreck, or in a segment that a crash kept from becoming one.
		switch needed := wounded && !s.final && (s.wreck || s.Drives()&^y.Shelf.Readable() != 0); {
		case s.live > 0:
		case !needed:
			y.vacated = append(y.vacated, s.ID)
		case !s.wreck:
			y.wrecked = append(y.wrecked, s.ID)
		}
		return s.live == 0 || s.wreck && !s.final && !y.mends[s.ID]
	}), nil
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

func (y *cycle) move(c *heap.Container, final bool) (outcome, error) {
	result, err := y.mover.Move(c, y.marks, heap.Manner{Deep: y.deepens(c), Final: final})
	switch {
	case errors.Is(err, base.ErrDamaged):
		y.Log.Error("a container cannot be read for now, and stays where it is", "cause", err)
		y.unreadable++
		return stillNeeded, nil
	case result == heap.Wrecked:
		return wrecked, err
	}
	return vacated, err
}

func (y *cycle) evacuate(ctx context.Context, s *candidate, containers []heap.Container) error {
	if !y.canMove(s) {
		if err := y.endRound(ctx); err != nil {
			return err
		}
		if !y.canMove(s) {
			y.cramped++
			return nil
		}
	}
	left := vacated
	if y.scarred[s.ID] && !s.final {
		left = wrecked
	}
	for i := range containers {
		if s.partly && !y.needsRewrite(&containers[i]) {
			continue
		}
		result, err := y.move(&containers[i], s.final)
		if err = cmp.Or(err, y.pause(ctx)); err != nil {
			return err
		}
		if left = max(left, result); result == wrecked && !s.wreck {
			y.scarred[s.ID] = true
		}
	}
	y.roundDead += s.dead
	switch {
	case s.partly || s.wreck && !s.final: // the next sweep knows whether anything still points into a wreck
	case left == vacated:
		y.vacated, y.roundBytes = append(y.vacated, s.ID), y.roundBytes+s.capacity
	case left == wrecked:
		y.wrecked = append(y.wrecked, s.ID)
	}
	if y.roundBytes < y.share(roundShare) && y.Shelf.ReserveLeft() > reserveFloor {
		return nil
	}
	if err := y.endRound(ctx); err != nil {
		return err
	}
	if y.afterRound != nil {
		y.afterRound()
	}
	return nil
}

// endRound gives the vacated segments back, in the one order that is safe.
func (y *cycle) endRound(ctx context.Context) error {
	y.knownDead.Add(-y.roundDead)
	emptied, wrecks := y.vacated, y.wrecked
	y.vacated, y.wrecked, y.roundBytes, y.roundDead = nil, nil, 0, 0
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
