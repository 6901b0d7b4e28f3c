package heap

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// A frame that cannot be read must not hold back the others of its container, which need their
// parity. So the container moves with an Absent frame in its place. That holds a forwarding
// address, by which the frame is found again if a drive returns; or nothing, once it is given up.

const forwardSize = 21

func forwardTo(at stripe.Extent, f *frame) []byte {
	var e base.Encoder
	e.Uint(4, uint64(at.Segment))
	e.Uint(4, uint64(at.Row))
	e.Uint(2, uint64(at.Height))
	e.Uint(4, uint64(at.Offset))
	e.Uint(2, uint64(at.Length))
	e.Uint(1, uint64(f.codec))
	e.Uint(4, uint64(f.sum))
	return e
}

// follow reads the frame that an Absent one stands in for. Its segment may be in other use by now, which its checksum shows.
func (h *Heap) follow(container ID, absent *frame, address []byte) (codec.Codec, []byte, error) {
	d, original := base.Decoder{Rest: address}, *absent
	at := stripe.Extent{Stripe: stripe.Stripe{Segment: stripe.SegmentID(d.Uint(4)), Row: uint32(d.Uint(4)), Height: uint16(d.Uint(2))}}
	at.Offset, at.Length = int(d.Uint(4)), int(d.Uint(2))
	if original.codec, original.sum = codec.Codec(d.Uint(1)), uint32(d.Uint(4)); d.Short || at.Length == 0 {
		return 0, nil, base.ErrLost
	}
	data, err := h.stripes.Recover(at, func(candidate []byte) bool { return original.intact(container, candidate) })
	return original.codec, data, err
}

// readFrame returns one frame's bytes, checked.
func (h *Heap) readFrame(c *Container, f *frame) ([]byte, error) {
	data, at := make([]byte, f.length), c.extent(int(f.offset), int(f.length))
	if len(data) == 0 {
		return data, nil
	}
	err := h.readUnchecked(at, data, shelf.Awaited)
	if err == nil && !f.intact(c.First, data) {
		err = h.recoverFrame(c.First, f, at, data)
	}
	if err != nil {
		return nil, fmt.Errorf("block %v: %w", c.First.withSlot(f.firstSlot), err)
	}
	return data, nil
}
