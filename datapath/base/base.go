// Package base holds what every layer of the datapath agrees on: the block,
// the checksum, the kinds of failure and the way records are decoded.
package base

import (
	"errors"
	"fmt"
	"hash/crc32"
)

// BlockSize is the unit of deduplication and mapping, and the alignment of
// every transfer to a drive.
const BlockSize = 4096

// Operating errors. A broken invariant is none of these: it panics.
var (
	// ErrFull means that there is no room for new data.
	ErrFull = errors.New("the array is full")
	// ErrReadOnly means that too few drives take writes to give them full parity.
	ErrReadOnly = errors.New("the array is read-only")
	// ErrDamaged means that stored bytes failed their checksum, and parity could not restore them.
	ErrDamaged = errors.New("stored data is damaged")
	// ErrLost is ErrDamaged for bytes that have been given up, so that no drive can bring them back.
	ErrLost = fmt.Errorf("%w, and lost", ErrDamaged)
)

// A Verdict tells damage that will last from a read that failed while drives were away or unwell.
// It may call read again. If the damage is not lasting, err is the result of the last attempt.
type Verdict func(read func() error) (lasting bool, err error)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is CRC32C started from a seed. The seed names what the bytes are
// meant to be, so that intact bytes in the wrong place fail too.
func Checksum(seed uint64, data []byte) uint32 {
	return crc32.Update(uint32(seed)^uint32(seed>>32), castagnoli, data)
}

// Integer is any type that sizes and offsets are counted in.
type Integer interface {
	~int | ~int64 | ~uint32 | ~uint64
}

// DivideUp returns n / by, rounded up.
func DivideUp[T Integer](n, by T) T { return (n + by - 1) / by }

// AlignUp rounds n up to a whole number of blocks.
func AlignUp[T Integer](n T) T { return DivideUp(n, BlockSize) * BlockSize }

// AlignDown rounds n down to a whole number of blocks.
func AlignDown[T Integer](n T) T { return n / BlockSize * BlockSize }
