package scsi

import (
	"math"
	"slices"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	cachingPage    = 0x08
	exceptionsPage = 0x1c
	allPages       = 0x3f
	allSubpages    = 0xff

	currentValues    = 0
	changeableValues = 1
	savedValues      = 3
)

// modePages returns every page, in ascending order. None can be changed by a host: the write
// cache is a setting of the volume.
func modePages(info block.Info) [][]byte {
	const (
		writeCache         = 0x04
		noLogSaving        = 0x02
		mayReorder         = 0x10
		tellsOfAborts      = 0x40
		exceptionsDisabled = 0x08
	)
	return [][]byte{
		{0x01, 10, 11: 0}, // error recovery
		{cachingPage, 18, bit(info.WriteBack, writeCache), 19: 0},
		{0x0a, 10, noLogSaving, mayReorder, 5: tellsOfAborts, 8: 0xff, 0xff, 11: 0}, // control; BUSY may last any time
		{exceptionsPage, 10, exceptionsDisabled, 11: 0},                             // informational exceptions
	}
}

func decodeModeSense(c *Command) Sense {
	switch {
	case c.CDB[2]>>6 == savedValues:
		return senseCannotSave
	case c.CDB[3] != 0 && c.CDB[3] != allSubpages && (c.CDB[2]&allPages != exceptionsPage || c.CDB[3] != thresholdsSubpage):
		return invalidField(3)
	case len(c.op.usage) == 6:
		return c.allow(uint32(c.CDB[4]))
	}
	return c.allow(uint32(be.Uint16(c.CDB[7:])))
}

func modeSense(c *Command, p []byte) Sense {
	const writeProtected, knowsFUA = 0x80, 0x10
	code, subpage, changeable := c.CDB[2]&allPages, c.CDB[3], c.CDB[2]>>6 == changeableValues
	var pages, subpages []byte
	if subpage != thresholdsSubpage {
		if pages = selectModePages(c.info, code, changeable); pages == nil {
			return invalidField(2)
		}
	}
	if subpage != 0 && (code == exceptionsPage || code == allPages) {
		subpages = thresholdsPage(c.nexus.target.Gauge.Read(), changeable)
	}
	descriptor := blockDescriptor(c)
	flags := bit(c.info.ReadOnly, writeProtected) | knowsFUA
	body := len(descriptor) + len(pages) + len(subpages)
	header := []byte{byte(3 + body), 0, flags, byte(len(descriptor))}
	if len(c.op.usage) == 10 {
		header = []byte{0, byte(6 + body), 0, flags, bit(len(descriptor) == 16, 1), 0, 0, byte(len(descriptor))}
	}
	if start := len(header) + len(descriptor); c.CDB[2]>>6 == currentValues && c.info.WriteBack && showsCache(pages, c.Transfer()-start) {
		c.noteCacheShown()
	}
	return c.report(p, slices.Concat(header, descriptor, pages, subpages))
}

// showsCache reports whether the first bytes of some pages take in the write cache's bit.
func showsCache(pages []byte, sent int) bool {
	for at := 0; at+2 < min(sent, len(pages)); at += 2 + int(pages[at+1]) {
		if pages[at] == cachingPage {
			return true
		}
	}
	return false
}

func selectModePages(info block.Info, code byte, changeable bool) (selected []byte) {
	for _, page := range modePages(info) {
		if changeable {
			clear(page[2:])
		}
		if code == allPages || code == page[0] {
			selected = append(selected, page...)
		}
	}
	return selected
}

func blockDescriptor(c *Command) []byte {
	const omit, long = 0x08, 0x10
	switch {
	case c.CDB[1]&omit != 0:
		return nil
	case c.CDB[1]&long != 0:
		return be.AppendUint64(be.AppendUint64(nil, c.capacity()), block.SectorSize)
	}
	return be.AppendUint32(be.AppendUint32(nil, uint32(min(c.capacity(), math.MaxUint32))), block.SectorSize)
}
