package collect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// How wasteful a segment must be to be moved.
const (
	lastResortWaste = 0.04
	requestedWaste  = 0.10
	idleWaste       = 0.30
	busyWaste       = 0.85
)

// wastingAtLeast chooses by waste, the greatest first.
func wastingAtLeast(share float64) func([]*candidate) []*candidate {
	return func(all []*candidate) []*candidate {
		return byWaste(slices.DeleteFunc(all, func(s *candidate) bool { return s.waste() < share }))
	}
}

func byWaste(all []*candidate) []*candidate {
	slices.SortFunc(all, func(a, b *candidate) int { return cmp.Compare(b.waste(), a.waste()) })
	return all
}

// mostWasteful chooses just enough to reach the high water mark. The others
// will be cheaper by the next cycle.
func (c *Collector) mostWasteful(all []*candidate) []*candidate {
	all = wastingAtLeast(lastResortWaste)(all)
	wanted := c.highWater() - c.free()
	for i, s := range all {
		if wanted <= 0 && !c.starving.Load() || wanted <= -c.share(lowShare) {
			return all[:i]
		}
		wanted -= s.worth - s.live
	}
	return all
}

// needingRewrite chooses the segments with a container to rewrite. Those that
// would be left mostly full keep their other containers.
func needingRewrite(all []*candidate) []*candidate {
	return slices.DeleteFunc(byWaste(all), func(s *candidate) bool {
		s.partly = float64(s.intact) >= (1-requestedWaste)*float64(s.capacity)
		return s.partly && s.intact == s.live+s.dead
	})
}

func needingDeepening(all []*candidate) []*candidate {
	return needingRewrite(slices.DeleteFunc(all, func(s *candidate) bool { return !s.cold }))
}

// Collect drops every dead block and measures every owner, so that the space
// figures are exact. With deep it also compresses all data harder, cold or not.
func (c *Collector) Collect(ctx context.Context, deep bool, progress func(Progress)) error {
	j := &job{interrupt: c.urgent, gauge: &gauge{report: progress}, pressing: true}
	if deep {
		j.deepen = func(*heap.Container) bool { return true }
	}
	// Hosts may make garbage as fast as we drop it, so the job covers only the segments there at first.
	var left map[uint64]bool
	j.choose = func(all []*candidate) []*candidate {
		return needingRewrite(slices.DeleteFunc(all, func(s *candidate) bool { return !left[s.Serial] }))
	}
	work := func() error {
		if left == nil {
			if err := c.settle(); err != nil {
				return err
			}
			left = map[uint64]bool{}
			settled, _ := c.Stripes.Segments(stripe.Heap)
			for _, segment := range settled {
				left[segment.Serial] = true
			}
		}
		if err := c.everyWindow(ctx, j, nil); err != nil {
			return err
		}
		// Hosts that need room come first. Under such a load no figure would stay exact.
		if err := c.census(ctx, true, c.urgent); !errors.Is(err, errInterrupted) {
			return cmp.Or(err, j.damage())
		}
		return j.damage()
	}
	return c.call(func() error { return c.request(ctx, work) })
}

// settle gets everything written so far into segments that are closed.
func (c *Collector) settle() error {
	if _, err := c.Checkpoint(); err != nil {
		return err
	}
	return c.Heap.CloseSegments()
}

func (j *job) damage() error {
	switch {
	case j.unreadable.Load() > 0:
		return fmt.Errorf("%w: %d containers could not be read", base.ErrDamaged, j.unreadable.Load())
	case j.keptAll && j.pressing:
		return fmt.Errorf("%w: a page of a map could not be read", base.ErrDamaged)
	}
	return nil
}

// stranded returns the capacity that is neither free nor in a segment: lost to
// narrow stripes, or lying on a new drive whose partners are full.
func (c *Collector) stranded() int64 {
	stranded := c.capacity.Load() - c.Shelf.FreeBytes()
	settled, pinned := c.Stripes.Segments(stripe.Heap)
	for _, segment := range slices.Concat(settled, pinned) {
		stranded -= c.Stripes.Capacity(segment)
	}
	return stranded
}

// restripe moves data onto the emptiest drive for as long as that gains capacity.
func (c *Collector) restripe(ctx context.Context) error {
	emptiest, accepting := c.Shelf.Emptiest(), c.Shelf.Accepting()
	if len(emptiest) == 0 {
		return nil
	}
	// Gains come in whole units, so one round may show none.
	const patience = 4
	best, fruitless := c.stranded(), 0
	j := &job{
		sweepFirst: true,
		choose: func(all []*candidate) []*candidate {
			return slices.DeleteFunc(all, func(s *candidate) bool { return s.Drives().Has(emptiest[0]) })
		},
		afterRound: func() {
			if now := c.stranded(); now < best {
				best, fruitless = now, 0
			} else {
				fruitless++
			}
		},
		interrupt: func() bool { return fruitless >= patience || c.urgent() || c.Shelf.Accepting() != accepting },
	}
	if err := c.everyWindow(ctx, j, nil); fruitless < patience || !errors.Is(err, errInterrupted) {
		return err
	}
	return nil
}
