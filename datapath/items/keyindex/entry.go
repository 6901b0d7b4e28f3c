package keyindex

import (
	"math/bits"

	"github.com/dchest/siphash"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

// A Hash stands for a key. Two keys with one hash would displace
// each other; among ten million, the odds of such a pair are three in a million.
type Hash uint64

// A Secret keeps clients from choosing keys that collide.
type Secret [2]uint64

// Hash returns a key's.
func (s Secret) Hash(key []byte) Hash { return Hash(siphash.Hash(s[0], s[1], key)) }

// Packed is an entry but for its expiry, as memory and the drives hold it. The zero Packed is an empty place.
//
//	Name:  hash above its shard (56)  length, high part (8)
//	Where: position (38)  length, low part (2)  reads (2)  last use (22)
type Packed struct{ Name, Where uint64 }

// An item earns a reprieve from eviction with each read, and can hold two.
const (
	neverRead = iota << useBits
	oneReprieve
	noReprieve
	twoReprieves
)

// An Entry is all that the index knows about an item.
type Entry struct {
	Packed
	// Expires is in Unix seconds. Zero is never, or not known: format 1 did not save it.
	Expires uint32
}

const (
	shardBits = 8

	useBits       = 22 // seconds: 48 days
	useMask       = 1<<useBits - 1
	readsMask     = 3 << useBits
	lengthShift   = useBits + 2
	positionShift = lengthShift + 2 // which leaves bits for itemlog.RingSize

	// A length, in grains, is rounded up to a floating-point number with this many bits after the first.
	mantissaBits = 6
)

func pack(h Hash, p itemlog.Place) Packed {
	grains := uint64(p.Length / itemlog.Grain)
	exponent := max(0, bits.Len64(grains)-mantissaBits-1)
	code := uint64(exponent)<<mantissaBits + (grains+1<<exponent-1)>>exponent
	return Packed{upper(uint64(h)) | code>>2, uint64(p.At/itemlog.Grain)<<positionShift | code&3<<lengthShift}
}

func upper(hash uint64) uint64 { return hash >> shardBits << shardBits }

func (e Packed) empty() bool { return e == Packed{} }

// Hash returns the key's, given the shard that the entry is from.
func (e Packed) Hash(shard int) Hash { return Hash(upper(e.Name)) | Hash(shard) }

// Length is at least the record's, and less than 2% more.
func (e Packed) Length() int {
	code := int(e.Name&(1<<shardBits-1)<<2 | e.Where>>lengthShift&3)
	exponent := max(0, code>>mantissaBits-1)
	return (code - exponent<<mantissaBits) << exponent * itemlog.Grain
}

// Place returns the last one before tail that the entry can mean.
func (e Packed) Place(tail itemlog.Position) itemlog.Place {
	return itemlog.Place{At: tail - (tail-itemlog.Position(e.Where>>positionShift*itemlog.Grain))%itemlog.RingSize, Length: e.Length()}
}

func (e Packed) samePlace(other Packed) bool {
	return e.Where>>positionShift == other.Where>>positionShift
}

// Fetched reports whether the item has been read since it was stored.
func (e Packed) Fetched() bool { return e.Where&readsMask != neverRead }

// Referenced reports whether it has a reprieve.
func (e Packed) Referenced() bool { return e.Where&oneReprieve != 0 }

func (e *Packed) setReads(to uint64) { e.Where = e.Where&^readsMask | to }

func (e *Packed) earnReprieve() {
	if e.Referenced() {
		e.setReads(twoReprieves)
	} else {
		e.setReads(oneReprieve)
	}
}

func (e *Packed) spendReprieve() {
	switch e.Where & readsMask {
	case twoReprieves:
		e.setReads(oneReprieve)
	case oneReprieve:
		e.setReads(noReprieve)
	}
}

// Idle returns the seconds since it was stored or read.
func (e Packed) Idle(now uint32) uint32 { return (now - uint32(e.Where)) & useMask }

func (e *Packed) setLastUse(now uint32) { e.Where = e.Where&^useMask | uint64(now&useMask) }
