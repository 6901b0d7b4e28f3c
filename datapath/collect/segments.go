package collect

import (
	"cmp"
	"context"

	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// candidate is a settled segment, as a cycle's marks show it.
type candidate struct {
	*stripe.Segment
	capacity int64
	dead     int64
	live     int64 // estimated from the share of each container's blocks that is marked
	intact   int64 // in containers that have nothing to drop or to deepen
	cold     bool  // some container is to be deepened
	// partly means: rewrite only the other containers, and keep the segment.
	partly bool
}

func (s *candidate) waste() float64 { return 1 - float64(s.live)/float64(s.capacity) }

func (c *Collector) candidatesOf(segments []*stripe.Segment) (candidates []*candidate) {
	for _, segment := range segments {
		candidates = append(candidates, &candidate{Segment: segment, capacity: c.Stripes.Capacity(segment)})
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
