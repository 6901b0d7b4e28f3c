package scsi

import (
	"math"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// Soft thresholds (SBC-3) warn hosts before a thin disk runs out of space. The provisioning page of
// INQUIRY says that there are some, a mode page where they lie, and a log page how much is left.
const (
	// thresholdExponent makes the unit of those pages 2 MiB, so that 32 bits hold the largest volume.
	thresholdExponent = 12
	thresholdsSubpage = 0x02

	supportedLogs   = 0x00
	provisioningLog = 0x0c

	availableSpace, usedSpace = 1, 2 // the resources, and the log's parameters
)

// takeSpaceWarning is asked for commands that write, so that boot firmware, tools and read-only
// attachments never meet a warning that is of no use to them. The nexus is locked.
func (n *Nexus) takeSpaceWarning(u *unit) bool {
	warning := n.target.Gauge.Read().Warning
	if warning <= u.warned {
		return false
	}
	u.warned = warning
	return true
}

func inThresholdUnits(bytes int64) uint32 {
	return uint32(min(max(bytes, 0)/block.SectorSize>>thresholdExponent, math.MaxUint32))
}

// thresholdsPage leaves SITUA clear, since every path is told.
func thresholdsPage(space block.Reading, changeable bool) []byte {
	const headerSize, isSubpage, enabledAndRising = 4, 0x40, 0x81
	page := []byte{isSubpage | exceptionsPage, thresholdsSubpage, 15: 0}
	for _, share := range space.Thresholds {
		page = append(page, enabledAndRising, usedSpace, 0, 0)
		page = be.AppendUint32(page, inThresholdUnits(int64(share*float64(space.Usable))))
	}
	if be.PutUint16(page[2:], uint16(len(page)-headerSize)); changeable {
		clear(page[headerSize:])
	}
	return page
}

func decodeLogSense(c *Command) Sense {
	switch code, first := c.CDB[2]&allPages, be.Uint16(c.CDB[5:]); {
	case code != supportedLogs && code != provisioningLog:
		return invalidField(2)
	case c.CDB[3] != 0:
		return invalidField(3)
	case code == provisioningLog && first > usedSpace:
		return invalidField(5)
	}
	return c.allow(uint32(be.Uint16(c.CDB[7:])))
}

func logSense(c *Command, p []byte) Sense {
	const cannotSave = 0x80
	code, body := c.CDB[2]&allPages, []byte{supportedLogs, provisioningLog}
	if code == provisioningLog {
		body = spaceParameters(c.nexus.target.Gauge.Read(), be.Uint16(c.CDB[5:]))
	}
	return c.report(p, append([]byte{cannotSave | code, 0, 0, byte(len(body))}, body...))
}

func spaceParameters(space block.Reading, first uint16) (list []byte) {
	const binaryList, length, sharedWithOtherUnits = 0x03, 8, 0x02
	bytes := [...]int64{availableSpace: space.Usable - space.Used, usedSpace: space.Used}
	for code := max(first, availableSpace); code <= usedSpace; code++ {
		list = append(be.AppendUint16(list, code), binaryList, length)
		list = append(be.AppendUint32(list, inThresholdUnits(bytes[code])), sharedWithOtherUnits, 0, 0, 0)
	}
	return list
}
