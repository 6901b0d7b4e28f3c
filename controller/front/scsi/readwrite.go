package scsi

import (
	"github.com/basalt-storage/basalt/controller/front/block"
)

// Flags in byte 1 of the CDBs longer than six bytes.
const (
	flagByteCheck = 0x02
	flagFUA       = 0x08
)

// sectors returns the range that a CDB names, and the byte at which its count starts.
func (c *Command) sectors() (first uint64, count uint32, countAt int) {
	cdb := c.CDB[:]
	switch len(c.op.usage) {
	case 6:
		count = uint32(cdb[4])
		if count == 0 {
			count = 256
		}
		return uint64(be.Uint32(cdb) & 0x1fffff), count, 4
	case 10:
		return uint64(be.Uint32(cdb[2:])), uint32(be.Uint16(cdb[7:])), 7
	case 12:
		return uint64(be.Uint32(cdb[2:])), be.Uint32(cdb[6:]), 6
	default:
		return be.Uint64(cdb[2:]), be.Uint32(cdb[10:]), 10
	}
}

func (l *lease) capacity() uint64 { return uint64(l.info.Size / block.SectorSize) }

func (l *lease) holds(first uint64, count uint32) bool {
	return first <= l.capacity() && uint64(count) <= l.capacity()-first
}

func decodeRange(c *Command) Sense {
	first, count, _ := c.sectors()
	if !c.holds(first, count) {
		return senseOutOfRange
	}
	c.offset, c.span = int64(first)*block.SectorSize, int64(count)*block.SectorSize
	return good
}

func decodeRangeUpTo(c *Command, limit int64) Sense {
	if sense := decodeRange(c); sense != good || c.span <= limit {
		return sense
	}
	_, _, countAt := c.sectors()
	return invalidField(countAt)
}

func decodeTransfer(c *Command) Sense {
	sense := decodeRangeUpTo(c, block.MaxTransfer)
	c.length = int(c.span)
	return sense
}

func read(c *Command, p []byte) Sense {
	if len(p) == 0 {
		return good
	}
	return senseOf(c.device.Read(p, c.offset), senseReadError)
}

// fua decides whether the volume must make a write durable.
func (c *Command) fua() bool {
	c.forced = c.asksForFUA() || c.bypassesCache()
	return c.forced
}

func write(c *Command, p []byte) Sense { return c.store(p, c.fua()) }

// store writes what arrived. That may be less than the CDB named, which the residual reports,
// but it must be whole sectors.
func (c *Command) store(p []byte, fua bool) Sense {
	if len(p)%block.SectorSize != 0 {
		return senseInvalidTransfer
	}
	if len(p) == 0 {
		return good
	}
	var err error
	c.ticket, err = c.device.BeginWrite(p, c.offset, fua)
	return senseOf(err, senseWriteError)
}

func flush(c *Command, _ []byte) Sense { return senseOf(c.device.Flush(), senseWriteError) }

func decodeVerify(c *Command) Sense {
	if c.CDB[1]&flagByteCheck == 0 {
		return decodeRangeUpTo(c, maxSpan)
	}
	return decodeTransfer(c)
}

func verify(c *Command, p []byte) Sense {
	if len(p) < c.length {
		return senseInvalidTransfer
	}
	return c.readBack(c.span, p)
}

func writeAndVerify(c *Command, p []byte) Sense {
	if sense := c.store(p, true); sense != good {
		return sense
	}
	return c.readBack(int64(len(p)), p)
}

// readBack reads span bytes and, if the CDB asks for a byte check, compares them with want.
func (c *Command) readBack(span int64, want []byte) Sense {
	if c.CDB[1]&flagByteCheck == 0 {
		want = nil
	}
	return senseOf(c.nexus.target.scratch.Verify(c.extent(span), want, c.stopping), senseReadError)
}
