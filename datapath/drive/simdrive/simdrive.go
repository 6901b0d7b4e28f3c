// Package simdrive is a drive in memory that fails in the ways real ones do.
package simdrive

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// sectorSize is the grain at which a write tears.
const sectorSize = 512

var (
	errNoPower = errors.New("simulated power cut")
	errFault   = errors.New("simulated I/O error")
)

// Fault is a way for a drive to misbehave.
type Fault uint8

// The faults.
const (
	Healthy Fault = iota
	// Dead fails every request.
	Dead
	// Hung completes no request until the fault is changed, and then carries them out.
	Hung
	// FailsWrites fails writes and flushes, and still reads.
	FailsWrites
	// FailsSomeReads fails one read in four.
	FailsSomeReads
	// LosesWrites acknowledges one write in four without doing it.
	LosesWrites
	// MisdirectsWrites puts one write in four somewhere else.
	MisdirectsWrites
	// Unplugged is Dead, and known to be gone.
	Unplugged
)

// block is never changed once stored, so that versions can share it.
type block = [base.BlockSize]byte

// Drive is a simulated drive with a volatile write cache.
type Drive struct {
	name  string
	size  int64
	power *Power

	current map[int64]*block
	// older holds, for each block with unflushed writes, the versions that a
	// power cut may bring back, the durable one first.
	older map[int64][]*block
	// bad blocks cannot be read until they are written.
	bad     map[int64]bool
	fault   Fault
	stalled []*drive.Request
	changes int64
}

// New returns a blank drive with a power supply of its own.
func New(name string, size int64) *Drive { return NewPower(0).NewDrive(name, size) }

// NewDrive returns a blank drive on this supply.
func (p *Power) NewDrive(name string, size int64) *Drive {
	d := &Drive{name: name, size: size, power: p, current: map[int64]*block{}, older: map[int64][]*block{}, bad: map[int64]bool{}}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drives = append(p.drives, d)
	return d
}

// Name implements drive.Drive.
func (d *Drive) Name() string { return d.name }

// Size implements drive.Drive.
func (d *Drive) Size() int64 { return d.size }

// Sparse implements drive.Drive.
func (d *Drive) Sparse() bool { return false }

// Gone implements drive.Drive.
func (d *Drive) Gone() bool {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return d.fault == Unplugged
}

// Kick implements drive.Drive.
func (d *Drive) Kick() {}

// Close implements drive.Drive. The contents stay, for the next open.
func (d *Drive) Close() error { return nil }

// Start implements drive.Drive. It panics on a request that direct I/O would refuse.
func (d *Drive) Start(r *drive.Request) {
	length := int64(len(r.Data)) + r.Length
	address := int64(uintptr(unsafe.Pointer(unsafe.SliceData(r.Data))))
	alignment := int64(base.BlockSize)
	if r.Verb == drive.Read {
		alignment = int64(d.Sector())
	}
	if (r.Offset|length|address)%alignment != 0 && r.Verb != drive.ReadCached || r.Offset < 0 || r.Offset+length > d.size {
		panic(fmt.Sprintf("simdrive: %d bytes at %d of %s are unaligned or out of range", length, r.Offset, d.name))
	}
	if r.Verb == drive.WriteDurable {
		d.power.dawdle()
	}
	d.power.mu.Lock()
	if d.fault == Hung {
		d.stalled = append(d.stalled, r)
		d.power.mu.Unlock()
		return
	}
	var err error
	if r.Verb.Reads() {
		err = d.read(r)
	} else {
		err = d.change(r)
	}
	d.power.mu.Unlock()
	r.Done(err)
}

func (d *Drive) isDead() bool { return d.fault == Dead || d.fault == Unplugged }

func (d *Drive) strikes(fault Fault) bool { return d.fault == fault && d.power.random.IntN(4) == 0 }

func (d *Drive) read(r *drive.Request) error {
	if d.power.off {
		return errNoPower
	}
	if d.isDead() || d.strikes(FailsSomeReads) {
		return errFault
	}
	for at := 0; at < len(r.Data); {
		offset := r.Offset + int64(at)
		if d.bad[base.AlignDown(offset)] {
			return errFault
		}
		at += copy(r.Data[at:], orZeros(d.current[base.AlignDown(offset)])[offset%base.BlockSize:])
	}
	return nil
}

// ReadResident implements drive.Cached, with a cache that is always empty.
func (d *Drive) ReadResident([]byte, int64) bool { return false }

// Splice implements drive.Cached.
func (d *Drive) Splice(int, int64, int) (drive.Edition, bool) { return 0, false }

// Sector implements drive.Cached.
func (d *Drive) Sector() int { return 512 }

var zeros block

func orZeros(b *block) *block {
	if b == nil {
		return &zeros
	}
	return b
}

func (d *Drive) change(r *drive.Request) error {
	d.changes++
	if d.isDead() || d.fault == FailsWrites {
		return errFault
	}
	if d.power.burn() {
		d.apply(r)
	}
	if d.power.off {
		return errNoPower
	}
	return nil
}

func (d *Drive) apply(r *drive.Request) {
	offset := r.Offset
	switch {
	case r.Verb == drive.Flush && !d.power.off:
		clear(d.older)
	case d.strikes(LosesWrites):
		return
	case len(r.Data) > 0 && d.strikes(MisdirectsWrites):
		offset = min(d.usedBlock(), d.size-int64(len(r.Data)))
	}
	durable := r.Verb == drive.WriteDurable && !d.power.off
	for at := 0; at < len(r.Data); at += base.BlockSize {
		written := block(r.Data[at:])
		d.store(offset+int64(at), &written, durable)
	}
	for at := int64(0); at < r.Length; at += base.BlockSize {
		d.store(offset+at, nil, false)
	}
}

func (d *Drive) store(offset int64, b *block, durable bool) {
	if delete(d.bad, offset); durable {
		delete(d.older, offset)
	} else if old := d.current[offset]; old != b {
		d.older[offset] = append(d.older[offset], old)
	}
	d.set(offset, b)
}

func (d *Drive) set(offset int64, b *block) {
	if b == nil {
		delete(d.current, offset)
	} else {
		d.current[offset] = b
	}
}

// loseCache settles each unflushed block on one of its versions, or on a tear between two.
func (d *Drive) loseCache() {
	random := d.power.random
	keep := []float64{0, 0.5, 0.9, 1}[random.IntN(4)]
	for _, offset := range slices.Sorted(maps.Keys(d.older)) {
		if random.Float64() < keep {
			continue
		}
		versions := d.older[offset]
		survivor := *orZeros(versions[random.IntN(len(versions))])
		if random.IntN(4) == 0 {
			tear := sectorSize * random.IntN(base.BlockSize/sectorSize)
			copy(survivor[:tear], orZeros(d.current[offset])[:])
		}
		d.set(offset, &survivor)
	}
	clear(d.older)
}

// usedBlock picks a block that has been written, where damage is likeliest to matter.
func (d *Drive) usedBlock() int64 {
	used := slices.Sorted(maps.Keys(d.current))
	if len(used) == 0 {
		return 0
	}
	return used[d.power.random.IntN(len(used))]
}
