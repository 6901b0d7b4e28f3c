package codec

import (
	"bytes"
	"sync"

	"github.com/klauspost/cpuid/v2"

	"github.com/basalt-storage/basalt/datapath/base"
)

// A block of text is some 500 short elements of MinLZ. The library's decoder branches on the kind of each, and
// spends most of its time on wrong guesses. This kernel takes every element to be some literals and then a copy,
// either of which may be empty, and finds the rest in tables. It leaves whatever it does not know to the library.

var hasKernel = cpuid.CPU.Supports(cpuid.AVX2, cpuid.BMI1)

// blockHeader is MinLZ's mark, and the size of a block as a varint.
var blockHeader = []byte{0, 0x80, base.BlockSize >> 7}

// These are for the assembler too.
const (
	blockSize = base.BlockSize
	// stride bytes are moved at a time, even where fewer are wanted.
	stride = 32

	// The tags whose lengths the tables cannot describe, and the lengths that they count from.
	longLiterals   = 29 << 3
	longerLiterals = 30 << 3
	longerRepeat   = 30<<3 | 4
	longerCopy     = 62<<2 | 2
	longRun        = 30
	longCopy       = 64
)

// A workbench is all the memory that the kernel touches, with room for it to overshoot.
type workbench struct{ frame, block [blockSize + 2*stride]byte }

var workbenches = sync.Pool{New: func() any { return new(workbench) }}

// unpack decodes one block, or reports that it has not.
func unpack(block, frame []byte) bool {
	elements, ok := bytes.CutPrefix(frame, blockHeader)
	if !hasKernel || !ok || len(elements) == 0 || len(elements) > blockSize {
		return false
	}
	w := workbenches.Get().(*workbench)
	defer workbenches.Put(w)
	if ok = unpackElements(w, copy(w.frame[:], elements), &tags); ok {
		copy(block, w.block[:blockSize])
	}
	return ok
}

// unpackElements reports whether the first length bytes of w.frame have made exactly one block.
//
//go:noescape
func unpackElements(w *workbench, length int, t *tagTables) bool

// tagTables say what each first byte of an element means. A field is a part of the element's first four bytes.
type tagTables struct {
	// size is the whole element's, or zero if the tables cannot describe it. It ends with the literals.
	size, literals [256]uint8
	// A copy's offset is its field, plus the base, plus the last offset under the mask.
	offsetField, offsetBase, lastMask [256]uint32
	lengthField, lengthBase           [256]uint32
}

// field is the operand of BEXTR.
func field(firstBit, bits uint32) uint32 { return firstBit | bits<<8 }

// tags follows section 2 of the MinLZ specification, version 1.0.
var tags = func() (t tagTables) {
	for tag := range uint32(256) {
		switch {
		case tag&7 == 0:
			t.setLiterals(tag)
		case tag&7 == 4:
			t.setRepeat(tag)
		case tag&3 == 1:
			t.offsetField[tag], t.offsetBase[tag] = field(6, 10), 1
			if t.setCopy(tag, 2, 4+tag>>2&15); tag>>2&15 == 15 {
				t.setLongCopy(tag, 2, 18)
			}
		case tag&3 == 2:
			t.offsetField[tag], t.offsetBase[tag] = field(8, 16), 64
			if length := tag >> 2; length <= 60 {
				t.setCopy(tag, 3, 4+length)
			} else if length == 61 {
				t.setLongCopy(tag, 3, longCopy)
			}
		case tag&7 == 3: // a copy with literals before it
			t.offsetField[tag], t.offsetBase[tag], t.literals[tag] = field(8, 16), 64, uint8(1+tag>>3&3)
			t.setCopy(tag, 3+t.literals[tag], 4+tag>>5)
		}
	}
	return t
}()

func (t *tagTables) setLiterals(tag uint32) {
	if t.lastMask[tag] = ^uint32(0); tag < longLiterals {
		t.literals[tag] = uint8(1 + tag>>3)
		t.size[tag] = 1 + t.literals[tag]
	}
}

func (t *tagTables) setRepeat(tag uint32) {
	t.lastMask[tag] = ^uint32(0)
	if length := tag >> 3; length < 29 {
		t.setCopy(tag, 1, 1+length)
	} else if length == 29 {
		t.setLongCopy(tag, 1, longRun)
	}
}

func (t *tagTables) setCopy(tag uint32, size uint8, length uint32) {
	t.size[tag], t.lengthBase[tag] = size, length
}

// setLongCopy is for an element with one more byte, which adds to its length.
func (t *tagTables) setLongCopy(tag uint32, size uint8, length uint32) {
	t.setCopy(tag, size+1, length)
	t.lengthField[tag] = field(8*uint32(size), 8)
}
