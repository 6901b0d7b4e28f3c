package blockmap

import (
	"encoding/binary"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// A page is stored as planes: every word's first byte, then every second byte, and so on. The upper
// bytes of neighbouring ids hardly differ, and compress to nothing this way. Eight words of the
// page and eight bytes of each plane are the same square of bytes, transposed.

func (p *page) encode(into *[base.BlockSize]byte) {
	for i := 0; i < leafBlocks; i += 8 {
		square := [8]heap.ID(p[i:])
		transpose(&square)
		for plane, word := range square {
			binary.LittleEndian.PutUint64(into[plane*leafBlocks+i:], uint64(word))
		}
	}
}

func (p *page) decode(from *[base.BlockSize]byte) {
	for i := 0; i < leafBlocks; i += 8 {
		word := func(plane int) heap.ID { return heap.ID(binary.LittleEndian.Uint64(from[plane*leafBlocks+i:])) }
		a, b, c, d, e, f, g, h := word(0), word(1), word(2), word(3), word(4), word(5), word(6), word(7)
		square := (*[8]heap.ID)(p[i:])
		if *square = [8]heap.ID{a, b, c, d, e, f, g, h}; a|b|c|d|e|f|g|h != 0 {
			transpose(square)
		}
	}
}

// transpose swaps ever larger blocks across the diagonal: single bytes, then two by two, then four by four.
func transpose(s *[8]heap.ID) {
	const bytes, pairs, halves = 0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff
	swap := func(a, b heap.ID, bits uint, mask heap.ID) (heap.ID, heap.ID) {
		moved := (a>>bits ^ b) & mask
		return a ^ moved<<bits, b ^ moved
	}
	a, b := swap(s[0], s[1], 8, bytes)
	c, d := swap(s[2], s[3], 8, bytes)
	e, f := swap(s[4], s[5], 8, bytes)
	g, h := swap(s[6], s[7], 8, bytes)
	a, c = swap(a, c, 16, pairs)
	b, d = swap(b, d, 16, pairs)
	e, g = swap(e, g, 16, pairs)
	f, h = swap(f, h, 16, pairs)
	s[0], s[4] = swap(a, e, 32, halves)
	s[1], s[5] = swap(b, f, 32, halves)
	s[2], s[6] = swap(c, g, 32, halves)
	s[3], s[7] = swap(d, h, 32, halves)
}
