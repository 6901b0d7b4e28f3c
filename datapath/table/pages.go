package table

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	maxCopies   = 4
	pointerSize = 32
)

// page is one block of rows or of pointers, aligned for a drive.
type page []byte

func newPage() page { return buffer.Aligned(base.BlockSize) }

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

func (p *pointer) copies() []address {
	if n := slices.Index(p.addresses[:], 0); n >= 0 {
		return p.addresses[:n]
	}
	return p.addresses[:]
}

func (p *pointer) drives() (set shelf.Set) {
	for _, a := range p.copies() {
		set |= a.slot().Only()
	}
	return set
}

func (p *pointer) encode(e *base.Encoder) {
	for _, a := range p.addresses {
		e.Uint(6, uint64(a))
	}
	e.Uint(4, uint64(p.sum))
	e.Uint(4, uint64(p.usedRows))
}

func decodePointer(d *base.Decoder) (p pointer) {
	for i := range p.addresses {
		p.addresses[i] = address(d.Uint(6))
	}
	p.sum, p.usedRows = uint32(d.Uint(4)), uint16(d.Uint(4))
	return p
}

// Pages stores the pages of all tables, each mirrored on parity+1 drives.
//
// Mirrors cost more than stripes, on a ten-thousandth of the data. In return a
// page needs no segment to be found, which breaks the circle of a table that
// describes its own place, and a freed page can be overwritten on its own, so
// tables make no garbage. Whoever takes checkpoints owns all but reading.
type Pages struct {
	shelf *shelf.Shelf
	cache *pagecache.Cache[page]

	units      map[shelf.Unit]int // pages in use in each unit that we hold
	free       [shelf.Slots][]address
	superseded []address
	versions   uint64
	live       atomic.Int64
}

// NewPages returns a store that caches up to cacheBytes of pages.
func NewPages(s *shelf.Shelf, cacheBytes int64) *Pages {
	return &Pages{shelf: s, cache: pagecache.New[page](cacheBytes), units: map[shelf.Unit]int{}}
}

// Bytes returns the size of the pages in use, counting one copy.
func (p *Pages) Bytes() int64 { return p.live.Load() * base.BlockSize }

func (p *Pages) unitOf(a address) shelf.Unit { return p.shelf.UnitAt(a.slot(), a.offset()) }

// Claim takes over the units that the loaded tables lie in.
func (p *Pages) Claim(tables ...*Table) error {
	used := map[shelf.Unit][]bool{}
	for _, t := range tables {
		for _, level := range t.levels {
			for i := range level {
				if err := p.noteUse(&level[i], used); err != nil {
					return err
				}
			}
		}
	}
	for unit, blocks := range used {
		p.units[unit] = len(blocks) - p.addFree(unit, blocks)
	}
	return p.shelf.Claim(slices.Collect(maps.Keys(used))...)
}

func (p *Pages) noteUse(ptr *pointer, used map[shelf.Unit][]bool) error {
	p.live.Add(int64(min(1, len(ptr.copies()))))
	for _, a := range ptr.copies() {
		unit := p.unitOf(a)
		within := a.offset() - p.shelf.Offset(unit)
		if within < 0 || within >= p.shelf.UnitSize {
			return fmt.Errorf("%w: a table page lies outside the units", base.ErrDamaged)
		}
		if used[unit] == nil {
			used[unit] = make([]bool, p.shelf.UnitSize/base.BlockSize)
		}
		used[unit][within/base.BlockSize] = true
	}
	return nil
}

// addFree lists the blocks of a unit that are not used, and counts them.
func (p *Pages) addFree(unit shelf.Unit, used []bool) (added int) {
	for block := p.shelf.UnitSize/base.BlockSize - 1; block >= 0; block-- {
		if used == nil || !used[block] {
			p.free[unit.Slot] = append(p.free[unit.Slot], addressOf(unit.Slot, p.shelf.Offset(unit)+block*base.BlockSize))
			added++
		}
	}
	return added
}

func (p *Pages) allocate(slot shelf.Slot) (address, bool) {
	if len(p.free[slot]) == 0 {
		unit, ok := p.shelf.AllocateOn(slot)
		if !ok {
			return 0, false
		}
		p.addFree(unit, nil)
	}
	last := len(p.free[slot]) - 1
	a := p.free[slot][last]
	p.free[slot] = p.free[slot][:last]
	p.units[p.unitOf(a)]++
	return a, true
}

// candidates lists the drives to put copies on, first those where we hold room already.
func (p *Pages) candidates() (slots []shelf.Slot) {
	for slot := range p.shelf.Accepting().All() {
		if len(p.free[slot]) > 0 {
			slots = append(slots, slot)
		}
	}
	for _, slot := range p.shelf.Emptiest() {
		if len(p.free[slot]) == 0 {
			slots = append(slots, slot)
		}
	}
	return slots
}

func (p *Pages) place(candidates []shelf.Slot) (ptr pointer, ok bool) {
	placed := 0
	for _, slot := range candidates {
		if ptr.addresses[placed], ok = p.allocate(slot); ok {
			if placed++; placed > p.shelf.Parity {
				break
			}
		}
	}
	p.versions++
	ptr.version = p.versions
	p.live.Add(int64(min(1, placed)))
	return ptr, placed > p.shelf.Parity
}

// write stores pages durably in free places, starting again elsewhere if a drive fails.
func (p *Pages) write(pages []page) ([]pointer, error) {
	for {
		pointers, complete := make([]pointer, len(pages)), true
		candidates := p.candidates()
		for i := 0; i < len(pages) && complete; i++ {
			pointers[i], complete = p.place(candidates)
			pointers[i].sum = base.Checksum(0, pages[i])
		}
		if complete && p.transfer(pages, pointers) {
			return pointers, nil
		}
		for _, ptr := range pointers {
			p.supersede(ptr)
		}
		if !complete {
			return nil, p.shelf.Shortage()
		}
	}
}

func (p *Pages) transfer(pages []page, pointers []pointer) bool {
	writes, flushes := p.shelf.NewBatch().As(shelf.Background), p.shelf.NewBatch().As(shelf.Background)
	defer writes.Release()
	defer flushes.Release()
	var drives shelf.Set
	for i, ptr := range pointers {
		drives |= ptr.drives()
		for _, a := range ptr.copies() {
			writes.Write(a.slot(), a.offset(), pages[i])
		}
	}
	for slot := range drives.All() {
		flushes.Flush(slot)
	}
	attachments := p.shelf.Attachments()
	return writes.Run() == 0 && flushes.Run() == 0 && p.shelf.Attachments() == attachments
}

func (p *Pages) supersede(ptr pointer) {
	p.superseded = append(p.superseded, ptr.copies()...)
	p.live.Add(-int64(min(1, len(ptr.copies()))))
}

// Release frees the pages that writes have replaced. The superblock that no
// longer refers to them must be durable.
func (p *Pages) Release() {
	var emptied []shelf.Unit
	for _, a := range p.superseded {
		unit := p.unitOf(a)
		p.free[unit.Slot] = append(p.free[unit.Slot], a)
		if p.units[unit]--; p.units[unit] == 0 {
			emptied = append(emptied, unit)
		}
	}
	p.superseded = nil
	for _, unit := range emptied {
		delete(p.units, unit)
		p.free[unit.Slot] = slices.DeleteFunc(p.free[unit.Slot], func(a address) bool { return p.unitOf(a) == unit })
		p.shelf.Discard(unit)
	}
	p.shelf.Free(emptied...)
}

// read returns the first intact copy of a page and the drives whose copy was
// wrong. With every set, it goes on to look at them all.
func (p *Pages) read(ptr pointer, every bool) (intact page, wrong shelf.Set, err error) {
	if len(ptr.copies()) == 0 {
		return newPage(), 0, nil
	}
	// A copy on a slow drive is put off until the others have been tried.
	for tries, copies := 0, slices.Clone(ptr.copies()); len(copies) > 0; tries, copies = tries+1, copies[1:] {
		a := copies[0]
		if intact != nil && !every || !p.shelf.Readable().Has(a.slot()) {
			continue
		}
		into, batch := buffer.New(base.BlockSize), p.shelf.NewBatch()
		if every || tries >= len(ptr.copies()) {
			batch.Read(a.slot(), a.offset(), into, 0, base.BlockSize)
		} else {
			batch.ReadUnlessSlow(a.slot(), a.offset(), into, 0, base.BlockSize)
		}
		switch failed := batch.Run(); {
		case batch.WasSlow(0):
			copies = append(copies, a)
		case failed == 0 && base.Checksum(0, into.Bytes) == ptr.sum:
			intact = into.Bytes
		default:
			wrong |= a.slot().Only()
		}
		batch.Release()
	}
	if intact == nil {
		return nil, wrong, fmt.Errorf("%w: no intact copy of a table page", base.ErrDamaged)
	}
	return intact, wrong, nil
}
