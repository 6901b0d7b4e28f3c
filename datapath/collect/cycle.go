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

	// unreadable counts containers that had to stay where they were.
	unreadable int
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
	// container left once the moves are flushed, and its wrecked ones only unreadable ones.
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

func (y *cycle) markAndMove(ctx context.Context) error {
	y.Drain() // writes that were handed ids before marking began are now in their maps
	roots, err := y.Checkpoint()
	if err != nil {
		return err
	}
	y.garbage.Store(0)
	y.Drain() // reads that looked in older trees have ended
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

// mark keeps everything if it meets a lost page, beneath which anything may be
// alive. The cycle then frees nothing, but can still rebuild.
func (y *cycle) mark(ctx context.Context, roots []Root) error {
	err := y.trace(ctx, roots, y.marks.Mark)
	switch {
	case err == nil:
		y.NoteDamage(0)
	case errors.Is(err, base.ErrDamaged):
		y.Log.Error("a map cannot be read, so nothing is collected", "cause", err)
		y.marks.KeepAll()
		return nil
	}
	return err
}

// sweep frees the containers with no mark, and returns the segments that still hold some.
func (y *cycle) sweep(ctx context.Context) ([]*candidate, error) {
	settled, _ := y.Stripes.Segments(stripe.Heap) // before the table is read, so that none gains a container unseen
	candidates := y.candidatesOf(settled)
	byID := indexByID(candidates)
	var dead int64
	for container, err := range y.Heap.Containers() {
		if err = cmp.Or(err, y.pause(ctx)); err != nil {
			return nil, err
		}
		alive := y.marks.Alive(&container)
		if alive == 0 {
			if moved, err := y.move(&container); err != nil {
				return nil, err
			} else if moved {
				continue
			}
			alive = container.Blocks
		}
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
		if s.live == 0 {
			y.vacated = append(y.vacated, s.ID)
		}
		return s.live == 0
	}), nil
}

func (y *cycle) deepens(c *heap.Container) bool {
	return y.deepen != nil && c.Kind == heap.Data && y.deepen(c)
}

func (y *cycle) needsRewrite(c *heap.Container) bool {
	return y.marks.Alive(c) < c.Blocks || y.deepens(c)
}

// move reports false for a container that cannot be read.
func (y *cycle) move(c *heap.Container) (bool, error) {
	err := y.mover.Move(c, y.marks, y.deepens(c))
	if errors.Is(err, base.ErrDamaged) {
		y.Log.Error("a container cannot be read, and stays where it is", "cause", err)
		y.unreadable++
		return false, nil
	}
	return err == nil, err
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
	vacated := !s.partly
	for i := range containers {
		if s.partly && !y.needsRewrite(&containers[i]) {
			continue
		}
		moved, err := y.move(&containers[i])
		if err = cmp.Or(err, y.pause(ctx)); err != nil {
			return err
		}
		vacated = vacated && moved
	}
	y.roundDead += s.dead
	if vacated {
		y.vacated, y.roundBytes = append(y.vacated, s.ID), y.roundBytes+s.capacity
	} else if !s.partly && y.Stripes.Readable(s.ID) {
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
	vacated, wrecked := y.vacated, y.wrecked
	y.vacated, y.wrecked, y.roundBytes, y.roundDead = nil, nil, 0, 0
	if err := y.Heap.FlushMoves(); err != nil {
		return err
	}
	if len(wrecked) > 0 {
		if _, err := y.Checkpoint(); err != nil { // what was saved from them is safe first
			return err
		}
		y.Stripes.WriteOff(wrecked)
	}
	for _, id := range vacated {
		y.Stripes.Retire(id)
	}
	y.retired = append(y.retired, vacated...)
	if len(y.retired) > 0 {
		if _, err := y.Checkpoint(); err != nil { // no checkpoint needs them now,
			return err
		}
		y.Drain() // and no reader
		for _, id := range y.retired {
			y.discard(ctx, y.Stripes.Segment(id).Units)
			y.Stripes.Release(id)
			y.noteRelease()
		}
		y.retired = nil
		y.Resize()
	}
	y.noteRelease()
	return nil
}
