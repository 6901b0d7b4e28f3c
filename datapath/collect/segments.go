package collect

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// candidate is a settled segment, as a cycle's marks show it.
type candidate struct {
	*stripe.Segment
	containers []heap.Number
	capacity   int64
	// worth is what its units would hold if they were free: less than its capacity if it has lost drives.
	worth  int64
	dead   int64
	live   int64 // estimated from the share of each container's blocks that is marked
	intact int64 // in containers that have nothing to drop or to deepen
	cold   bool  // some container is to be deepened
	// partly means: rewrite only the other containers, and keep the segment.
	partly bool
	// A wreck is moved only to mend it, or finally.
	wreck, final bool
}

func (s *candidate) waste() float64 { return 1 - float64(s.live)/float64(max(1, s.worth)) }

// affordable reports whether to move the segment with so much of the reserve
// left. Its waste is only an estimate of the gain: padding comes back, and with
// drives of mixed sizes the room may be freed where it is not short. So the
// lower the reserve, the surer the gain must be, and bad moves cannot spend it all.
func (s *candidate) affordable(reserveLeft float64) bool {
	const doubtBelow, steepness, certainWaste = 0.55, 2.5, 0.9
	return reserveLeft >= spendingFloor ||
		!s.partly && s.waste() >= min(certainWaste, lastResortWaste+steepness*max(0, doubtBelow-reserveLeft))
}

func (c *Collector) candidatesOf(segments []*stripe.Segment) (candidates []*candidate) {
	accepting, width := c.Shelf.Placeable(), int64(max(1, c.Shelf.Width()))
	unitWorth := c.Shelf.UnitSize * (width - int64(c.Shelf.Parity)) / width
	for _, segment := range segments {
		s := &candidate{Segment: segment, capacity: c.Stripes.Capacity(segment), wreck: c.Stripes.IsWreck(segment.ID)}
		s.worth = min(s.capacity, int64((segment.Drives()&accepting).Len())*unitWorth)
		candidates = append(candidates, s)
	}
	return candidates
}

// layout is the stripes of a segment that anything refers to, in order.
type layout struct {
	*stripe.Segment
	stripes []stripe.Stripe
	blocks  int64
}

// unitBytes returns how much of each unit those stripes take.
func (l *layout) unitBytes() (bytes int64) {
	for _, s := range l.stripes {
		bytes += int64(s.Height) * base.BlockSize
	}
	return bytes
}

// layouts finds the stripes of some segments. Nothing records what a segment holds, so the table is searched.
func (c *Collector) layouts(ctx context.Context, workers *crew.Crew, segments []*stripe.Segment) ([]*layout, error) {
	if len(segments) == 0 {
		return nil, nil
	}
	all, byID := make([]*layout, len(segments)), make(map[stripe.SegmentID]*layout, len(segments))
	for i, s := range segments {
		all[i] = &layout{Segment: s}
		byID[s.ID] = all[i]
	}
	var mu sync.Mutex
	err := c.scan(ctx, workers, func(_ *crew.Worker, containers []heap.Container) error {
		mu.Lock()
		defer mu.Unlock()
		for i := range containers {
			at := containers[i].Stripe
			if l := byID[at.Segment]; l != nil {
				if l.blocks += int64(containers[i].Blocks); !slices.Contains(l.stripes[max(0, len(l.stripes)-recentStripes):], at) {
					l.stripes = append(l.stripes, at)
				}
			}
		}
		return nil
	})
	for _, l := range all {
		slices.SortFunc(l.stripes, func(a, b stripe.Stripe) int { return cmp.Compare(a.Row, b.Row) })
		l.stripes = slices.Compact(l.stripes)
	}
	return all, err
}

// recentStripes are looked through before one is listed again.
const recentStripes = 8
