package items

import (
	"math/bits"

	"github.com/dchest/siphash"
)

// hash stands for a key in the index. Two keys with one hash would displace
// each other; among ten million, the odds of such a pair are three in a million.
type hash uint64

// secret keeps clients from choosing keys that collide.
type secret [2]uint64

func (s secret) hash(key []byte) hash { return hash(siphash.Hash(s[0], s[1], key)) }

// entry is all that memory holds about an item. The zero entry is an empty place.
//
//	name:  hash above its shard (56)  length, high part (8)
//	where: position (38)  length, low part (2)  fetched (1)  referenced (1)  last use (22)
type entry struct{ name, where uint64 }

const (
	entrySize = 16
	shardBits = 8

	useBits       = 22 // seconds: 48 days
	useMask       = 1<<useBits - 1
	referencedBit = 1 << useBits // read since the cleaner last passed
	fetchedBit    = 2 << useBits
	lengthShift   = useBits + 2
	positionShift = lengthShift + 2

	// ringSize is how far positions can be told apart, which is twice the longest log or so.
	ringSize = grain << (64 - positionShift)

	// A length, in grains, is rounded up to a floating-point number with this many bits after the first.
	mantissaBits = 6
)

func newEntry(h hash, at position, length int) entry {
	grains := uint64(length / grain)
	exponent := max(0, bits.Len64(grains)-mantissaBits-1)
	code := uint64(exponent)<<mantissaBits + (grains+1<<exponent-1)>>exponent
	return entry{uint64(h)>>shardBits<<shardBits | code>>2, uint64(at/grain)<<positionShift | code&3<<lengthShift}
}

func (e entry) empty() bool { return e == entry{} }

func (e entry) is(h hash) bool { return e.name>>shardBits == uint64(h)>>shardBits && !e.empty() }

// length is at least the record's, and less than 2% more.
func (e entry) length() int {
	code := int(e.name&(1<<shardBits-1)<<2 | e.where>>lengthShift&3)
	exponent := max(0, code>>mantissaBits-1)
	return (code - exponent<<mantissaBits) << exponent * grain
}

// position returns the last place before tail that the entry can mean.
func (e entry) position(tail position) position {
	return tail - (tail-position(e.where>>positionShift*grain))%ringSize
}

func (e entry) samePlace(other entry) bool {
	return e.where>>positionShift == other.where>>positionShift
}

func (e entry) fetched() bool          { return e.where&fetchedBit != 0 }
func (e entry) referenced() bool       { return e.where&referencedBit != 0 }
func (e entry) idle(now uint32) uint32 { return (now - uint32(e.where)) & useMask }

func (e *entry) setLastUse(now uint32) { e.where = e.where&^useMask | uint64(now&useMask) }
