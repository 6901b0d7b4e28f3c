package table

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// maxCopies outlast one fault more than the greatest parity.
	maxCopies   = shelf.MaxParity + 2
	addressSize = 6
	pointerSize = maxCopies*addressSize + 4 + 2
	fanOut      = base.BlockSize / pointerSize

	// lostRows in a pointer with no copies stands for a page that was beneath a lost one.
	lostRows = 1<<16 - 1
)

// address is a slot in the low byte and a block of that drive above it.
// Block zero holds a label, so address zero can mean none.
type address uint64

func addressOf(slot shelf.Slot, offset int64) address {
	return address(offset/base.BlockSize)<<8 | address(slot)
}

func (a address) slot() shelf.Slot { return shelf.Slot(a) % shelf.Slots }
func (a address) offset() int64    { return int64(a>>8) * base.BlockSize }

// pointer finds and checks a page with no help from any table. The zero
// pointer stands for a page of zeros.
type pointer struct {
	addresses [maxCopies]address
	sum       uint32
	usedRows  uint16
	version   uint64 // tells cached pages apart; not stored
}

var lostPointer = pointer{usedRows: lostRows}

func (p *pointer) copies() []address {
	if n := slices.Index(p.addresses[:], 0); n >= 0 {
		return p.addresses[:n]
	}
	return p.addresses[:]
}

func (p *pointer) rows() int64 {
	if p.usedRows > RowsPerPage {
		return 0
	}
	return int64(p.usedRows)
}

func (p *pointer) drives() (set shelf.Set) {
	for _, a := range p.copies() {
		set |= a.slot().Only()
	}
	return set
}

func (p *pointer) encode(e *base.Encoder) {
	for _, a := range p.addresses {
		e.Uint(addressSize, uint64(a))
	}
	e.Uint(4, uint64(p.sum))
	e.Uint(2, uint64(p.usedRows))
}

// shape is how a version of the format lays out pointers.
type shape struct{ copies, countSize, fanOut int }

var (
	present = shape{copies: maxCopies, countSize: 2, fanOut: fanOut}
	format1 = shape{copies: 4, countSize: 4, fanOut: 128}
)

func (s shape) decode(d *base.Decoder) (p pointer) {
	for i := range s.copies {
		p.addresses[i] = address(d.Uint(addressSize))
	}
	p.sum, p.usedRows = uint32(d.Uint(4)), uint16(d.Uint(s.countSize))
	return p
}
