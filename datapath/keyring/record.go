package keyring

import (
	"bytes"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
)

// wrappedSize is a nonce, the key and a tag.
const wrappedSize = 12 + keySize + 16

// Encode appends the ring to a record.
func (r *Ring) Encode(e *base.Encoder) {
	e.Bytes(r.Key[:])
	e.Uint(4, uint64(r.lastNumber))
	e.Uint(1, uint64(len(r.Slots)))
	for _, s := range r.Slots {
		e.Uint(4, uint64(s.Number))
		e.Uint(1, uint64(s.Kind))
		e.Uint(8, uint64(max(0, s.Created.Unix())))
		e.Uint(4, uint64(s.cost.MemoryKiB))
		e.Uint(1, uint64(s.cost.Passes))
		e.Bytes(s.salt[:])
		e.Bytes(s.wrapped)
		e.Sized(2, s.Sealed)
	}
}

// Decode returns nil for a ring that Encode could not have written.
func Decode(d *base.Decoder) *Ring {
	r := &Ring{}
	copy(r.Key[:], d.Bytes(len(r.Key)))
	r.lastNumber = uint32(d.Uint(4))
	for range d.Uint(1) {
		s := Slot{Number: uint32(d.Uint(4)), Kind: Kind(d.Uint(1))}
		if seconds := int64(d.Uint(8)); seconds > 0 {
			s.Created = time.Unix(seconds, 0).UTC()
		}
		s.cost = Cost{MemoryKiB: uint32(d.Uint(4)), Passes: uint8(d.Uint(1))}
		copy(s.salt[:], d.Bytes(len(s.salt)))
		s.wrapped, s.Sealed = bytes.Clone(d.Bytes(wrappedSize)), bytes.Clone(d.Sized(2))
		if !s.plausible() {
			return nil
		}
		r.Slots = append(r.Slots, s)
	}
	if d.Short || r.check() != nil {
		return nil
	}
	return r
}

func (s *Slot) plausible() bool {
	if s.Kind == Passphrase {
		return len(s.Sealed) == 0 && s.cost.Passes > 0 && s.cost.Passes <= maxPasses && s.cost.MemoryKiB <= maxMemoryKiB
	}
	return s.Kind == TPM || s.Kind == Recovery && len(s.Sealed) == 0
}
