package crypt

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/xts"
)

const (
	sectorSize = xts.SectorSize
	// start is the first byte that is encrypted.
	start = shelf.LabelArea
	// everything is where the frontier is when nothing plain is left.
	everything = math.MaxInt64
)

// A frontier says which sectors of a drive are encrypted. It is never changed, only replaced.
//
// Those before it are. The next few may be in doubt, because a power cut can stop their conversion at any
// sector. Each of those has a tag, the first eight bytes of its ciphertext, and is encrypted if it starts
// with that. So nothing has to be written twice, and a sector in doubt can simply be overwritten with plain
// bytes: they match the tag once in 2^64, and nobody without the key can do better.
type frontier struct {
	cipher *xts.Cipher
	at     int64
	tags   []uint64 // 0 for a sector that is left as it is
}

func tagOf(sector []byte) uint64 { return binary.LittleEndian.Uint64(sector) }

func isZero(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }

// within returns the part of a transfer that is encrypted beyond doubt.
func (f *frontier) within(offset int64, length int) (from, to int) {
	clamp := func(at int64) int { return int(min(max(at, offset)-offset, int64(length))) }
	return clamp(start), clamp(f.at)
}

func (f *frontier) encrypt(dst, src []byte, offset int64) {
	from, to := f.within(offset, len(src))
	copy(dst, src[:from])
	f.cipher.Encrypt(dst[from:], src[from:to], sectorAt(offset, from))
	copy(dst[to:], src[to:])
}

func sectorAt(offset int64, at int) uint64 { return uint64(offset+int64(at)) / sectorSize }

// decrypt leaves a sector of zeros as it is, which no ciphertext ever is. So a conversion can pass over
// what was never written, and a sparse file stays sparse.
func (f *frontier) decrypt(data []byte, offset int64) {
	from, to := f.within(offset, len(data))
	for at := from; at < to; at += sectorSize {
		if tagOf(data[at:]) == 0 && isZero(data[at:][:sectorSize]) {
			f.cipher.Decrypt(data[from:], data[from:at], sectorAt(offset, from))
			from = at + sectorSize
		}
	}
	f.cipher.Decrypt(data[from:], data[from:to], sectorAt(offset, from))
	for at := to; at < len(data); at += sectorSize {
		i := (offset + int64(at) - f.at) / sectorSize
		if i >= int64(len(f.tags)) {
			return
		}
		if sector := data[at:][:sectorSize]; f.tags[i] != 0 && f.tags[i] == tagOf(sector) {
			f.cipher.Decrypt(sector, sector, sectorAt(offset, at))
		}
	}
}
