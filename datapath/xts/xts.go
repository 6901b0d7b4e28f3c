// Package xts is AES-256-XTS (IEEE 1619) over runs of 512-byte sectors, each tweaked by its number.
// Linux's dm-crypt calls that aes-xts-plain64.
//
// golang.org/x/crypto/xts takes one 16-byte block at a time, which costs more than compressing the data
// does. So there are kernels for x86 that keep 8 or 32 blocks in flight. The kernel is chosen when the program
// starts, and each gives what that library gives: the drives owe nothing to the processor that wrote them.
package xts

import (
	"crypto/aes"

	"golang.org/x/crypto/xts"
)

const (
	SectorSize = 512
	// KeySize is that of the key for the data, followed by the key for the tweaks.
	KeySize = 64
)

type kernel uint8

// The kernels, the quickest last. A processor that can run one can run those before it.
const (
	library kernel = iota
	eightBlocks
	wholeSector
)

// A Cipher is safe for concurrent use.
type Cipher struct {
	kernel    kernel
	library   *xts.Cipher
	schedules *schedules
}

// New keeps no reference to the key.
func New(key *[KeySize]byte) *Cipher { return newWith(best, key) }

func newWith(k kernel, key *[KeySize]byte) *Cipher {
	if k != library {
		return &Cipher{kernel: k, schedules: expand(key)}
	}
	c, err := xts.NewCipher(aes.NewCipher, key[:])
	if err != nil {
		panic(err) // the size is right
	}
	return &Cipher{library: c}
}

// Encrypt takes whole sectors, of which the first has the given number. Dst may be src, but may not overlap it otherwise.
func (c *Cipher) Encrypt(dst, src []byte, sector uint64) { c.run(dst, src, sector, false) }

// Decrypt undoes Encrypt.
func (c *Cipher) Decrypt(dst, src []byte, sector uint64) { c.run(dst, src, sector, true) }

func (c *Cipher) run(dst, src []byte, sector uint64, decrypt bool) {
	// A kernel cannot be preempted, so each call is kept to some microseconds.
	const longest = 128 * SectorSize
	if len(src)%SectorSize != 0 || len(dst) < len(src) {
		panic("xts: not whole sectors")
	}
	for len(src) > 0 {
		n := SectorSize
		switch {
		case c.kernel != library:
			n = min(len(src), longest)
			c.schedules.run(c.kernel, dst, src[:n], sector, decrypt)
		case decrypt:
			c.library.Decrypt(dst[:n], src[:n], sector)
		default:
			c.library.Encrypt(dst[:n], src[:n], sector)
		}
		dst, src, sector = dst[n:], src[n:], sector+uint64(n/SectorSize)
	}
}
