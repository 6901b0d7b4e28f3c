package heap

import (
	"errors"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
)

// placement requires that an altered record be refused, before a table grows to hold it.
func placement(t *testing.T, n Number, alter func(*Container)) {
	s := newSpecimen(t)
	c, segment := s.container, s.replayed(t).stripes.Segment(s.container.Stripe.Segment).Row()
	alter(&c)
	row := c.row()
	var e base.Encoder
	e.Uint(1, recordPlacement)
	e.Uint(4, uint64(n))
	e.Bytes(row[:])
	e.Bytes(segment[:])
	h := emptyHeap(t, s.drives, false)
	if err := h.Replay(e); !errors.Is(err, base.ErrDamaged) {
		t.Fatalf("got %v, want damage", err)
	}
}

func TestHugeSegmentID(t *testing.T) {
	placement(t, 0, func(c *Container) { c.Stripe.Segment = 1 << 24 })
}
func TestHugeContainerNumber(t *testing.T) { placement(t, 1<<24, func(*Container) {}) }
