package heap

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Verbatim returns a block that is to lie on the drives just as it is, so that
// its owner can send it from there. It has no fingerprint, and is never compressed or shared.
func Verbatim(block []byte) Block { return Block{Codec: codec.Raw, Frame: block} }

func isVerbatim(fp Fingerprint) bool { return fp == Fingerprint{} }

// Spans appends where some bytes of consecutive verbatim blocks lie, starting
// skip bytes into the first. It reports false if any is not on the drives as it is.
func (h *Heap) Spans(spans []shelf.Span, ids []ID, skip, length int) (_ []shelf.Span, ok bool) {
	var c Container
	var dir *directory
	for _, id := range ids {
		if id == 0 || id.IsProvisional() {
			return spans, false
		}
		if dir == nil || c.First != id.withSlot(0) {
			var err error
			if c, dir, err = h.locate(id, nil); err != nil { // or it is still in memory
				return spans, false
			}
		}
		f, _ := dir.find(id.Slot())
		if f == nil || f.codec != codec.Raw {
			return spans, false
		}
		part := min(length, base.BlockSize-skip)
		if spans, ok = h.stripes.Spans(spans, c.extent(int(f.offset)+skip, part)); !ok {
			return spans, false
		}
		skip, length = 0, length-part
	}
	return spans, true
}
