package simdrive

import (
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
)

// SetFault makes the drive misbehave from now on, or with Healthy, stop.
func (d *Drive) SetFault(fault Fault) {
	d.power.mu.Lock()
	stalled := d.stalled
	d.fault, d.stalled = fault, nil
	d.power.mu.Unlock()
	for _, r := range stalled {
		d.Start(r)
	}
}

// Rot damages about the given share of the written blocks at or after offset
// from: some by one bit, some all through.
func (d *Drive) Rot(from int64, share float64) {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	random := d.power.random
	for _, offset := range slices.Sorted(maps.Keys(d.current)) {
		if offset < from || random.Float64() >= share {
			continue
		}
		rotten := *d.current[offset]
		for range []int{1, base.BlockSize / 8}[random.IntN(2)] {
			rotten[random.IntN(base.BlockSize)] ^= 1 << random.IntN(8)
		}
		d.current[offset] = &rotten
	}
}

// Erase makes the drive blank again.
func (d *Drive) Erase() {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	clear(d.current)
	clear(d.older)
	clear(d.bad)
}

// Spoil makes one block a bad sector, whose reads fail until it is written. If silent, it reads as noise instead.
func (d *Drive) Spoil(offset int64, silent bool) {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	if !silent {
		d.bad[offset] = true
		return
	}
	noise := new(block)
	for i := range noise {
		noise[i] = byte(d.power.random.Uint32())
	}
	d.current[offset] = noise
}

// Image returns a new drive on the same supply that holds what this one does, as dd would make it.
func (d *Drive) Image(name string) *Drive {
	image := d.power.NewDrive(name, d.size)
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	image.current, image.bad = maps.Clone(d.current), maps.Clone(d.bad)
	return image
}

// Written returns the offsets of the blocks that hold anything, in order.
func (d *Drive) Written() []int64 {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.current)), func(offset int64) bool { return *d.current[offset] == zeros })
}

// Changes counts the writes, flushes and discards that the drive has been sent.
func (d *Drive) Changes() int64 {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return d.changes
}

// Occupied returns the bytes that have been written and not discarded.
func (d *Drive) Occupied() int64 {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return int64(len(d.current)) * base.BlockSize
}
