package shelf

import (
	"iter"
	"math/bits"
)

// Slots is how many drives the format has room for, failed ones included.
const Slots = 64

// Slot is a drive's permanent number within its array.
type Slot uint8

// Set is a set of slots.
type Set uint64

// Only returns the set of this slot alone.
func (s Slot) Only() Set { return 1 << s }

// Has reports whether slot is in the set.
func (s Set) Has(slot Slot) bool { return s&slot.Only() != 0 }

// Len returns the number of slots in the set.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the slots in rising order.
func (s Set) All() iter.Seq[Slot] {
	return func(yield func(Slot) bool) {
		for rest := uint64(s); rest != 0; rest &= rest - 1 {
			if !yield(Slot(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}
