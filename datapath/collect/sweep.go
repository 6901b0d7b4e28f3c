package collect

import (
	"context"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// scanRows of the container table are one worker's at a time.
const scanRows = 1024

// scan visits every container of the table, from several goroutines, some rows at a time.
func (c *Collector) scan(ctx context.Context, workers *crew.Crew, visit func(*crew.Worker, []heap.Container) error) error {
	end, found := int(c.Heap.Len()), make([][]heap.Container, workers.Size)
	return workers.Each(ctx, base.DivideUp(end, scanRows), func(w *crew.Worker, i int) error {
		found[w.Number] = found[w.Number][:0]
		for container, err := range c.Heap.ContainersIn(heap.Number(i*scanRows), heap.Number(min(end, (i+1)*scanRows))) {
			if err != nil {
				return err
			}
			found[w.Number] = append(found[w.Number], container)
		}
		return visit(w, found[w.Number])
	})
}

// sweeping is what a sweep has found.
type sweeping struct {
	mu          sync.Mutex
	candidates  []*candidate
	byID        map[stripe.SegmentID]*candidate
	freed, dead int64
	wounded     bool
}

// sweep frees the containers with no mark, and weighs the segments by the rest.
func (y *cycle) sweep(ctx context.Context) (*sweeping, error) {
	settled, _ := y.Stripes.Segments(stripe.Heap) // before the table is read, so that none gains a container unseen
	found := &sweeping{candidates: y.candidatesOf(settled), byID: map[stripe.SegmentID]*candidate{}}
	for _, s := range found.candidates {
		found.byID[s.ID] = s
	}
	y.sparse = sparseContainers{}
	return found, y.scan(ctx, &y.cycleCrew, func(w *crew.Worker, containers []heap.Container) error {
		alive := make([]int, len(containers))
		for i := range containers {
			if alive[i] = y.marks.Alive(&containers[i]); alive[i] > 0 {
				continue
			}
			// A duplicate may yet revive it. Then it moves, or stays if it cannot be read.
			if outcome, err := y.move(w, &containers[i], false); err != nil {
				return err
			} else if outcome != vacated {
				alive[i] = containers[i].Blocks
			}
		}
		found.mu.Lock()
		defer found.mu.Unlock()
		for i := range containers {
			y.weigh(found, &containers[i], alive[i])
		}
		return nil
	})
}

func (y *cycle) weigh(found *sweeping, c *heap.Container, alive int) {
	size := int64(c.Size())
	if alive == 0 {
		found.freed += size
		return
	}
	live := base.DivideUp(size*int64(alive), int64(c.Blocks))
	found.dead, found.wounded = found.dead+size-live, found.wounded || c.Wounded
	if y.sparse.rows++; y.Heap.IsSparse(c, alive, live) {
		y.sparse.add(c.First, alive, y.mergeLimit())
	}
	if s := found.byID[c.Stripe.Segment]; s != nil {
		s.live, s.dead, s.cold = s.live+live, s.dead+size-live, s.cold || y.deepens(c)
		if s.containers = append(s.containers, c.First.Number()); alive == c.Blocks && !y.deepens(c) {
			s.intact += size
		}
	}
}

// sortOut sees to the segments that hold nothing, and returns those that may be moved.
func (y *cycle) sortOut(found *sweeping) []*candidate {
	return slices.DeleteFunc(found.candidates, func(s *candidate) bool {
		s.final = s.wreck && y.clears != nil && y.clears(s.Segment)
		// A wounded container may have left a frame in any wreck, or in a segment that a crash kept from becoming one.
		switch needed := found.wounded && !s.final && (s.wreck || s.Drives()&^y.Shelf.Readable() != 0); {
		case s.live > 0:
		case !needed:
			y.vacated = append(y.vacated, s.ID)
		case !s.wreck:
			y.wrecked = append(y.wrecked, s.ID)
		}
		return s.live == 0 || s.wreck && !s.final && !y.mends[s.ID]
	})
}
