// Package heap stores immutable blocks under permanent ids.
//
// Blocks written together form a container, and a table says where each
// container lies now. An id names a container and a slot in it, so moving a
// container, or dropping its dead blocks, changes one row and no map.
//
// Every byte is checked by a sum that is kept somewhere else: a frame's in its
// directory, a directory's in its row, a row's page in the pointer above it. A
// write that was lost or misdirected therefore cannot pass for the right one.
package heap

import (
	"fmt"
	"iter"
	"math/bits"
)

// ID names a block for ever: generation (24 bits), container (32), slot (8).
// The zero ID is the block of zeros, which is not stored.
//
// Container numbers are reused, to keep the table dense. The generation keeps
// ids unique all the same, so caches need no invalidation, and a dangling id
// is an error instead of somebody else's data.
type ID uint64

// Number is a row of the container table.
type Number uint32

// Slot is a block's place in its container.
type Slot uint8

// SlotCount is the most blocks that a container holds.
const SlotCount = 256

type generation uint32

const generationMask = 1<<24 - 1

// next skips zero, which keeps every id apart from the zero ID.
func (g generation) next() generation { return max(1, (g+1)&generationMask) }

func (g generation) after(other generation) bool {
	ahead := (g - other) & generationMask
	return ahead > 0 && ahead < generationMask/2
}

func firstID(g generation, n Number) ID { return ID(g)<<40 | ID(n)<<8 }

// Generation zero is for Lost, and for provisional ids, which stand for blocks that are not in
// the heap yet. They never reach the drives. Their tickets wrap.
const provisionalBit = 1 << 39

// Lost stands for a block whose id was in a page that could not be read. Reading it fails.
const Lost ID = 1

// Provisional returns the id that stands for a ticket.
func Provisional(ticket uint64) ID { return ID(provisionalBit | ticket%provisionalBit) }

// IsProvisional reports whether the id is from Provisional.
func (id ID) IsProvisional() bool { return id/provisionalBit == 1 }

// TicketsAfter returns how much later a provisional id's ticket is than another.
func (id ID) TicketsAfter(ticket uint64) uint64 { return (uint64(id) - ticket) % provisionalBit }

// Number returns the block's container.
func (id ID) Number() Number { return Number(id >> 8) }

// Slot returns the block's place in its container.
func (id ID) Slot() Slot { return Slot(id) }

// First returns the id of slot 0 of the block's container.
func (id ID) First() ID { return id.withSlot(0) }

func (id ID) generation() generation { return generation(id >> 40) }
func (id ID) withSlot(slot Slot) ID  { return id&^(SlotCount-1) | ID(slot) }

func (id ID) String() string { return fmt.Sprintf("%d.%d/%d", id.Number(), id.generation(), id.Slot()) }

// Fingerprint is the SHA-256 of a block.
type Fingerprint = [fingerprintSize]byte

const fingerprintSize = 32

// SlotSet is a set of the slots of one container.
type SlotSet [SlotCount / 64]uint64

// Add puts slot in the set.
func (s *SlotSet) Add(slot Slot) { s[slot/64] |= 1 << (slot % 64) }

// Has reports whether slot is in the set.
func (s *SlotSet) Has(slot Slot) bool { return s[slot/64]&(1<<(slot%64)) != 0 }

// Len returns the number of slots in the set.
func (s *SlotSet) Len() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the slots in rising order.
func (s *SlotSet) All() iter.Seq[Slot] {
	return func(yield func(Slot) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(Slot(i*64 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Rank returns how many slots of the set come before slot.
func (s *SlotSet) Rank(slot Slot) (n int) {
	for _, word := range s[:slot/64] {
		n += bits.OnesCount64(word)
	}
	return n + bits.OnesCount64(s[slot/64]&(1<<(slot%64)-1))
}
