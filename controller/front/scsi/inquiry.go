package scsi

import (
	"encoding/hex"
	"math/bits"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// Hosts key their multipath and quirk tables on these: vendor (8), product (16), revision (4).
const identification = "BASALT  " + "Flash Array     " + "0001"

const (
	directAccess = 0x00
	noDevice     = 0x7f
)

// vitalPages lists the pages of vital product data, in ascending order. Each function fills in
// a whole page, whose four-byte header is left to the caller.
var vitalPages = []struct {
	code  byte
	build func(block.Info) []byte
}{
	{0x80, serialNumberPage},
	{0x83, identificationPage},
	{0xb0, limitsPage},
	{0xb1, characteristicsPage},
	{0xb2, provisioningPage},
}

func decodeInquiry(c *Command) Sense { return c.allow(uint32(be.Uint16(c.CDB[3:]))) }

func inquiry(c *Command, p []byte) Sense {
	vital, code := c.CDB[1] != 0, c.CDB[2]
	switch {
	case !vital && code != 0:
		return invalidField(2)
	case !vital:
		return c.report(p, standardInquiry(c.device != nil))
	case c.device == nil && code == 0:
		return c.report(p, []byte{noDevice, 0, 0, 1, 0})
	case c.device == nil:
		return senseNoSuchUnit
	}
	page := vitalPage(code, c.info)
	if page == nil {
		return invalidField(2)
	}
	page[0], page[1] = directAccess, code
	be.PutUint16(page[2:], uint16(len(page)-4))
	return c.report(p, page)
}

func standardInquiry(attached bool) []byte {
	const spc4, hierarchicalLUNs, format, copies, queueing = 0x06, 0x10, 0x02, 0x08, 0x02
	data := make([]byte, 96)
	data[0] = bit(!attached, noDevice)
	data[2] = spc4
	data[3] = hierarchicalLUNs | format
	data[4] = byte(len(data) - 5)
	data[5] = copies
	data[7] = queueing
	copy(data[8:], identification)
	for i, standard := range []uint16{0x00a0, 0x0460, 0x04c0} { // SAM-5, SPC-4, SBC-3
		be.PutUint16(data[58+2*i:], standard)
	}
	return data
}

func vitalPage(code byte, info block.Info) []byte {
	supported := []byte{4: 0x00} // the header, and this page itself
	for _, page := range vitalPages {
		if page.code == code {
			return page.build(info)
		}
		supported = append(supported, page.code)
	}
	if code != 0 {
		return nil
	}
	return supported
}

func serialNumberPage(info block.Info) []byte {
	return hex.AppendEncode(make([]byte, 4), info.WWN[:])
}

// naaHeader starts a designator: binary, the NAA identifier of the unit, and its length.
var naaHeader = [4]byte{0x01, 0x03, 0, 16}

func identificationPage(info block.Info) []byte {
	return append(append(make([]byte, 4), naaHeader[:]...), info.WWN[:]...)
}

func limitsPage(info block.Info) []byte {
	const writeSameNeedsCount, alignmentValid = 0x01, 0x80
	page := make([]byte, 64)
	page[4], page[5] = writeSameNeedsCount, maxCompare
	be.PutUint16(page[6:], sectorsPerPhysical)                  // optimal transfer granularity
	be.PutUint32(page[8:], block.MaxTransfer/block.SectorSize)  // maximum transfer
	be.PutUint32(page[12:], block.MaxTransfer/block.SectorSize) // optimal transfer
	be.PutUint32(page[20:], maxSpan/block.SectorSize)           // maximum UNMAP
	be.PutUint32(page[24:], maxUnmapRanges)
	be.PutUint32(page[28:], unmapGranularity(info.Size))
	page[32] = alignmentValid
	be.PutUint64(page[36:], maxWriteSame/block.SectorSize)
	be.PutUint32(page[44:], block.MaxTransfer/block.SectorSize) // maximum atomic transfer
	return page
}

// unmapGranularity is a physical block up to 16 TiB, and then grows with the volume, because QEMU
// keeps bitmaps of the whole volume at that grain. It is only advice: any range can be unmapped.
func unmapGranularity(size int64) uint32 {
	const maxGrains = 1 << 32
	return sectorsPerPhysical << bits.Len64(uint64(size-1)/block.PhysicalSize/maxGrains)
}

func characteristicsPage(block.Info) []byte {
	const solidState = 1
	page := make([]byte, 64)
	be.PutUint16(page[4:], solidState)
	return page
}

func provisioningPage(block.Info) []byte {
	const byUnmap, byWriteSame16, byWriteSame10, readsZeros, thin = 0x80, 0x40, 0x20, 0x04, 0x02
	return []byte{4: thresholdExponent, 5: byUnmap | byWriteSame16 | byWriteSame10 | readsZeros, 6: thin, 7: 0}
}
