package scsi

import (
	"math"
	"math/bits"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const sectorsPerPhysical = block.PhysicalSize / block.SectorSize

func decodeCapacity10(c *Command) Sense { return c.allow(8) }
func decodeCapacity16(c *Command) Sense { return c.allow(be.Uint32(c.CDB[10:])) }

func readCapacity10(c *Command, p []byte) Sense {
	var data [8]byte
	be.PutUint32(data[0:], uint32(min(c.capacity()-1, math.MaxUint32)))
	be.PutUint32(data[4:], block.SectorSize)
	return c.report(p, data[:])
}

func readCapacity16(c *Command, p []byte) Sense {
	const thin, unmappedReadsZeros = 0x80, 0x40
	var data [32]byte
	be.PutUint64(data[0:], c.capacity()-1)
	be.PutUint32(data[8:], block.SectorSize)
	data[13] = byte(bits.TrailingZeros(sectorsPerPhysical))
	data[14] = thin | unmappedReadsZeros
	return c.report(p, data[:])
}

func decodeDefects(c *Command) Sense {
	_, allocation, _ := c.sectors()
	return c.allow(allocation)
}

// readDefects answers with an empty list, of the kind and in the format that were asked for.
func readDefects(c *Command, p []byte) Sense {
	if len(c.op.usage) == 10 {
		return c.report(p, []byte{1: c.CDB[2], 3: 0})
	}
	return c.report(p, []byte{1: c.CDB[1], 7: 0})
}
