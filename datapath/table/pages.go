package table

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// page is one block of rows or of pointers, aligned for a drive.
type page []byte

func newPage() page { return buffer.Aligned(base.BlockSize) }

// Pages stores the pages of all tables, each mirrored on parity+2 drives. Everything else is
// found through them, so they outlast one fault more than the data does. With fewer drives they
// make do with parity+1.
//
// Mirrors cost more than stripes, on a ten-thousandth of the data. In return a
// page needs no segment to be found, which breaks the circle of a table that
// describes its own place, and a freed page can be overwritten on its own, so
// tables make no garbage. Whoever takes checkpoints owns all but reading.
type Pages struct {
	// Verdict says when to give a page up. If it is nil, none ever is.
	Verdict base.Verdict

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

// Copies returns how many copies a page gets, drives permitting.
func (p *Pages) Copies() int { return p.shelf.Parity + 2 }

func (p *Pages) unitOf(a address) shelf.Unit { return p.shelf.UnitAt(a.slot(), a.offset()) }

// Claim takes over the units that the loaded tables lie in.
func (p *Pages) Claim(tables ...*Table) error {
	used := map[shelf.Unit][]bool{}
	for _, t := range tables {
		for _, level := range append([][]pointer{t.obsolete}, t.levels...) {
			for i := range level {
				if err := p.noteUse(&level[i], used); err != nil {
					return err
				}
			}
		}
		for _, ptr := range t.obsolete {
			p.supersede(ptr)
		}
		t.obsolete = nil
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
			if placed++; placed == p.Copies() {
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
			if !bytes.Equal(pages[i], zeroPage[:]) {
				pointers[i], complete = p.place(candidates)
				pointers[i].sum = base.Checksum(0, pages[i])
			}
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

// readOrGiveUp returns a page, or nil if it is lost for good, and whether to store it afresh.
func (p *Pages) readOrGiveUp(ptr pointer) (content page, flawed bool, err error) {
	if ptr == lostPointer {
		return nil, false, nil
	}
	var wrong shelf.Set
	read := func() (err error) {
		content, wrong, err = p.read(ptr, false)
		return err
	}
	if err = read(); err != nil && p.Verdict != nil {
		var lasting bool
		if lasting, err = p.Verdict(read); lasting {
			err = nil
		}
	}
	if err != nil {
		return nil, false, err
	}
	p.noteRepairs(wrong)
	return content, wrong != 0 || content == nil, nil
}

func (p *Pages) noteRepairs(drives shelf.Set) {
	for slot := range drives.All() {
		p.shelf.NoteRepair(slot)
	}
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
