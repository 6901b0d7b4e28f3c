package scsi

import (
	"maps"
	"slices"
)

const flatSpace = 0x4000

// ParseLUN decodes an eight-byte LUN. One with several levels, or with an addressing method
// that is not ours, yields a number above MaxLUN, at which nothing is ever attached.
func ParseLUN(field [8]byte) uint16 {
	first := be.Uint16(field[:])
	if first >= 2*flatSpace || be.Uint64(field[:])<<16 != 0 {
		return MaxLUN + 1
	}
	return first & MaxLUN
}

// Address is a LUN's first two bytes as REPORT LUNS gives them, which Linux takes for its number.
func Address(lun uint16) uint16 {
	if lun > 0xff {
		return lun | flatSpace
	}
	return lun
}

func decodeReportLUNs(c *Command) Sense {
	if c.CDB[2] > 2 {
		return invalidField(2)
	}
	c.nexus.lunsChanged = false
	return c.allow(be.Uint32(c.CDB[6:]))
}

func reportLUNs(c *Command, p []byte) Sense {
	const wellKnownOnly = 1
	list := make([]byte, 8)
	if c.CDB[2] != wellKnownOnly {
		for _, lun := range slices.Sorted(maps.Keys(c.nexus.visible())) {
			list = be.AppendUint64(list, uint64(Address(lun))<<48)
		}
	}
	be.PutUint32(list, uint32(len(list)-8))
	return c.report(p, list)
}
