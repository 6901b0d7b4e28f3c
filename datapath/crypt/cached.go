package crypt

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// cachedDrive implements [drive.Cached]. The kernel's cache holds ciphertext, so nothing can be sent from it by reference.
type cachedDrive struct{ *Drive }

func (d cachedDrive) Sector() int { return max(sectorSize, d.cached.Sector()) }

func (d cachedDrive) Splice(pipe int, offset int64, length int) (drive.Edition, bool) {
	if d.frontier.Load() != nil {
		return 0, false
	}
	return d.cached.Splice(pipe, offset, length)
}

func (d cachedDrive) ReadResident(p []byte, offset int64) bool {
	f := d.frontier.Load()
	if f == nil {
		return d.cached.ReadResident(p, offset)
	}
	from, sectors := wholeSectors(offset, len(p))
	defer sectors.Release()
	if f.at != everything || !d.cached.ReadResident(sectors.Bytes, from) {
		return false
	}
	f.decrypt(sectors.Bytes, from)
	copy(p, sectors.Bytes[offset-from:])
	return true
}

// wholeSectors returns where the sectors around some bytes start, and memory for them.
func wholeSectors(offset int64, length int) (from int64, _ *buffer.Buffer) {
	skip := int(offset % sectorSize)
	return offset - int64(skip), bounce.Get(base.DivideUp(skip+length, sectorSize) * sectorSize)
}
