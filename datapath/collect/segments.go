package collect

import (
	"cmp"
	"context"

	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// candidate is a settled segment, as a cycle's marks show it.
type candidate struct {
	*stripe.Segment
	capacity int64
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
	accepting := c.Shelf.Accepting()
	width := int64(max(1, min(accepting.Len(), shelf.MaxDataShards+c.Shelf.Parity)))
	unitWorth := c.Shelf.UnitSize * (width - int64(c.Shelf.Parity)) / width
	for _, segment := range segments {
		s := &candidate{Segment: segment, capacity: c.Stripes.Capacity(segment), wreck: c.Stripes.IsWreck(segment.ID)}
		s.worth = min(s.capacity, int64((segment.Drives()&accepting).Len())*unitWorth)
		candidates = append(candidates, s)
	}
	return candidates
}

func indexByID(candidates []*candidate) map[stripe.SegmentID]*candidate {
	byID := make(map[stripe.SegmentID]*candidate, len(candidates))
	for _, s := range candidates {
		byID[s.ID] = s
	}
	return byID
}

// eachSegment visits segments with their containers, in the order they lie.
// Nothing records what a segment holds, so the table is searched, for many
// segments at a time: enough of them that the cost per segment stays flat.
func (c *Collector) eachSegment(ctx context.Context, segments []*candidate, visit func(int, []heap.Container) error) error {
	const minBatch, tableSearches = 64, 64
	batchSize := max(minBatch, int(c.capacity.Load()/c.Shelf.UnitSize)/tableSearches/max(1, c.Shelf.Accepting().Len()))
	for start := 0; start < len(segments); start += batchSize {
		batch := segments[start:min(len(segments), start+batchSize)]
		wanted, numbers := indexByID(batch), map[stripe.SegmentID][]heap.Number{}
		for container, err := range c.Heap.Containers() {
			if err = cmp.Or(err, c.pause(ctx)); err != nil {
				return err
			}
			if id := container.Stripe.Segment; wanted[id] != nil {
				numbers[id] = append(numbers[id], container.First.Number())
			}
		}
		for i, s := range batch {
			containers, err := c.Heap.InOrder(numbers[s.ID])
			if err == nil {
				err = visit(start+i, containers)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
