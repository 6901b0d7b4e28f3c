package delta

import (
	"encoding/binary"
	"math"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// The longest encodings of a change, and of a frame.
const (
	MaxChangeSize = 2*binary.MaxVarintLen64 + len(Change{}.Fingerprint)
	MaxFrameSize  = 3 + base.BlockSize
)

// repeated stands in the place of a codec for a frame that is the same as an earlier one.
const repeated = 0xff

// AppendChanges encodes changes that are in order.
func AppendChanges(wire []byte, changes []Change) []byte {
	wire = binary.AppendUvarint(wire, uint64(len(changes)))
	var end int64
	for i := range changes {
		c := &changes[i]
		if wire = binary.AppendUvarint(wire, uint64(c.Block-end)); c.IsHole() {
			wire = binary.AppendUvarint(wire, uint64(c.Count))
		} else {
			wire = append(append(wire, 0), c.Fingerprint[:]...)
		}
		end = c.End()
	}
	return wire
}

func takeNumber(d *base.Decoder) int64 {
	const largest = math.MaxInt64 / (4 * MaxChanges) // so that no sum of them overflows
	value, n := binary.Uvarint(d.Rest)
	if d.Bytes(n); n <= 0 || value > largest {
		d.Rest, d.Short = nil, true
		return 0
	}
	return int64(value)
}

// TakeChanges decodes at most limit changes. They are in order, and the caller checks where they lie.
func TakeChanges(d *base.Decoder, limit int) ([]Change, error) {
	count := takeNumber(d)
	if count > int64(min(limit, MaxChanges)) {
		return nil, ErrMalformed
	}
	changes, end := make([]Change, count), int64(0)
	for i := range changes {
		c := &changes[i]
		if c.Block, c.Count = end+takeNumber(d), takeNumber(d); c.Count == 0 {
			c.Count = 1
			copy(c.Fingerprint[:], d.Bytes(len(c.Fingerprint)))
		}
		end = c.End()
	}
	if d.Short {
		return nil, ErrMalformed
	}
	return changes, nil
}

// AppendFrames encodes the frames of some changes, each content once.
func AppendFrames(wire []byte, changes []Change, frames []Frame) []byte {
	e, seen := base.Encoder(wire), map[[32]byte]bool{}
	for i, f := range frames {
		if seen[changes[i].Fingerprint] {
			e.Uint(1, repeated)
			continue
		}
		seen[changes[i].Fingerprint] = true
		e.Uint(1, uint64(f.Codec))
		e.Sized(2, f.Bytes)
	}
	return e
}

// TakeFrames decodes all that is left, and refers to it. It does not look inside the frames.
func TakeFrames(d *base.Decoder, changes []Change) ([]Frame, error) {
	frames, seen := make([]Frame, len(changes)), map[[32]byte]Frame{}
	for i := range frames {
		f := seen[changes[i].Fingerprint]
		if form := d.Uint(1); form != repeated {
			f = Frame{codec.Codec(form), d.Sized(2)}
		}
		if changes[i].IsHole() || len(f.Bytes) == 0 || len(f.Bytes) > base.BlockSize || f.Codec != codec.Raw && f.Codec != codec.MinLZ {
			return nil, ErrMalformed
		}
		frames[i], seen[changes[i].Fingerprint] = f, f
	}
	if d.Short || len(d.Rest) > 0 {
		return nil, ErrMalformed
	}
	return frames, nil
}
