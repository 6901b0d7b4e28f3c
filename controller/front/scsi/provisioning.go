package scsi

import "github.com/basalt-storage/basalt/controller/front/block"

const (
	listHeaderSize = 8
	rangeSize      = 16 // a descriptor, in UNMAP and in GET LBA STATUS

	flagNoDataOut = 0x01 // in WRITE SAME(16): the pattern is zeros, and is not sent
)

func decodeUnmap(c *Command) Sense {
	c.length = int(be.Uint16(c.CDB[7:]))
	if c.length > 0 && c.length < listHeaderSize {
		return senseParameterLength
	}
	return good
}

func unmap(c *Command, p []byte) Sense {
	if len(p) < c.length {
		return senseParameterLength
	}
	if len(p) == 0 {
		return good
	}
	ranges := p[listHeaderSize:]
	ranges = ranges[:min(len(ranges), int(be.Uint16(p[2:])))/rangeSize*rangeSize]
	if sense := c.checkRanges(ranges); sense != good {
		return sense
	}
	for ; len(ranges) > 0; ranges = ranges[rangeSize:] {
		first, count := int64(be.Uint64(ranges)), int64(be.Uint32(ranges[8:]))
		if count == 0 {
			continue
		}
		if err := c.device.Unmap(first*block.SectorSize, count*block.SectorSize); err != nil {
			return senseOf(err, senseWriteError)
		}
	}
	return good
}

// checkRanges runs before the first range is unmapped, so that a refused list changes nothing.
func (c *Command) checkRanges(ranges []byte) Sense {
	if len(ranges) > maxUnmapRanges*rangeSize {
		return senseInvalidParameter
	}
	var total int64
	for ; len(ranges) > 0; ranges = ranges[rangeSize:] {
		count := be.Uint32(ranges[8:])
		if !c.holds(be.Uint64(ranges), count) {
			return senseOutOfRange
		}
		total += int64(count) * block.SectorSize
	}
	if total > maxSpan {
		return senseInvalidParameter
	}
	return good
}

func decodeWriteSame(c *Command) Sense {
	if _, count, countAt := c.sectors(); count == 0 { // "to the end", which we do not offer
		return invalidField(countAt)
	}
	if sense := decodeRangeUpTo(c, maxWriteSame); sense != good {
		return sense
	}
	if c.CDB[1]&flagNoDataOut == 0 {
		c.length = block.SectorSize
	}
	if c.Residual() != 0 {
		return senseInvalidTransfer
	}
	return good
}

// writeSame ignores the UNMAP bit. Zeros take no space whether or not it is set, and any other
// pattern has to be written, since an unmapped sector reads as zeros.
func writeSame(c *Command, pattern []byte) Sense {
	return senseOf(c.nexus.target.scratch.Fill(c.extent(c.span), pattern, c.stopping), senseWriteError)
}

func decodeLBAStatus(c *Command) Sense {
	first := be.Uint64(c.CDB[2:])
	if !c.holds(first, 1) {
		return senseOutOfRange
	}
	c.offset = int64(first) * block.SectorSize
	return c.allow(be.Uint32(c.CDB[10:]))
}

func lbaStatus(c *Command, p []byte) Sense {
	const deallocated = 1
	// Ending on a physical block keeps the next request, which starts there, aligned.
	end := min(c.info.Size, (c.offset+maxSpan)/block.PhysicalSize*block.PhysicalSize)
	room := max(1, (c.length-listHeaderSize)/rangeSize)
	list := []byte{listHeaderSize - 1: 0}
	for at := c.offset; at < end && room > 0; room-- {
		length, mapped, err := c.device.Extent(at, end-at)
		if err != nil {
			return senseOf(err, senseReadError)
		}
		list = be.AppendUint64(list, uint64(at/block.SectorSize))
		list = be.AppendUint32(list, uint32(length/block.SectorSize))
		list = append(list, bit(!mapped, deallocated), 0, 0, 0)
		at += length
	}
	be.PutUint32(list, uint32(len(list)-4))
	return c.report(p, list)
}
