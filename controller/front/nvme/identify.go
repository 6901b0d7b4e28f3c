package nvme

import (
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	pageSize      = 4096
	allNamespaces = 0xffffffff
	model         = "Basalt"

	// Counts of sectors are given less one.
	sectorsPerBlock = block.PhysicalSize/block.SectorSize - 1
	atomicSectors   = block.MaxTransfer/block.SectorSize - 1
	fusedSectors    = maxFused/block.SectorSize - 1
)

func (c *controller) identify(e *entry) reply {
	const aNamespace, theController, activeNamespaces, namespaceNames, commandSetLimits = 0, 1, 2, 3, 6
	what, id := byte(e.word(10)), e.namespace()
	switch d := c.device(id); {
	case what == theController:
		return reply{data: c.describe()}
	case c.isDiscovery():
		return reply{status: badField}
	case what == activeNamespaces:
		ids := slices.Sorted(maps.Keys(c.devices()))
		return reply{data: listOf(slices.DeleteFunc(ids, func(other uint16) bool { return uint32(other) <= id }))}
	case what == commandSetLimits: // there are none but the commands' own
		return reply{data: make([]byte, pageSize)}
	case what != aNamespace && what != namespaceNames:
		return reply{status: badField}
	case d != nil && what == aNamespace:
		return reply{data: describeNamespace(d.Info(), d.Allocated())}
	case d != nil:
		return reply{data: nameNamespace(d.Info())}
	case what == aNamespace && id > 0 && id <= MaxNamespace: // it is inactive
		return reply{data: make([]byte, pageSize)}
	}
	return reply{status: badNamespace}
}

// listOf has as many ids as fit a page.
func listOf(ids []uint16) []byte {
	page := make([]byte, pageSize)
	for i, id := range ids[:min(len(ids), pageSize/4)] {
		le.PutUint32(page[4*i:], uint32(id))
	}
	return page
}

// putText pads with spaces.
func putText(field []byte, text string) { copy(field, fmt.Sprintf("%-*s", len(field), text)) }

// describe gives each field under its name in the standard.
func (c *controller) describe() []byte {
	config, p := &c.server.config, make([]byte, pageSize)
	putText(p[4:24], config.Serial)
	putText(p[24:64], model)
	putText(p[64:72], config.Firmware)
	p[77] = byte(bits.TrailingZeros(block.MaxTransfer / pageSize)) // MDTS
	le.PutUint16(p[78:], c.id)                                     // CNTLID
	le.PutUint32(p[80:], version)                                  // VER
	p[96] = 1                                                      // CTRATT: host ids of 128 bits
	p[259] = maxEventRequests - 1                                  // AERL
	p[260] = 1<<1 | 1                                              // FRMW: one slot, read-only
	p[261] = 1 << 2                                                // LPA: logs are read at offsets
	le.PutUint16(p[320:], 10)                                      // KAS, in 100 ms
	le.PutUint16(p[514:], queueDepth)                              // MAXCMD
	le.PutUint32(p[536:], 1|1<<20|1<<21)                           // SGLS: offsets into a capsule, and the transport's
	p[1803] = 1                                                    // MSDBD
	if c.isDiscovery() {
		p[111] = 2 // CNTRLTYPE
		copy(p[768:][:nameSize], DiscoveryNQN)
		return p
	}
	p[261] |= 1 << 1                                                           // LPA: there is a log of effects
	p[76] = 1<<0 | 1<<1                                                        // CMIC: several ports and controllers
	le.PutUint32(p[92:], namespaceNotices)                                     // OAES
	p[111] = 1                                                                 // CNTRLTYPE
	le.PutUint16(p[128:], uint16(retryDelay/(100*time.Millisecond)))           // CRDT1
	p[512], p[513] = 0x66, 0x44                                                // SQES, CQES
	le.PutUint32(p[516:], MaxNamespace)                                        // NN
	p[520] = 1<<0 | 1<<2 | 1<<3                                                // ONCS: compare, deallocate, write zeroes
	p[522] = 1                                                                 // FUSES
	p[525] = 1 | 2<<1                                                          // VWC: a flush names one namespace
	le.PutUint16(p[526:], atomicSectors)                                       // AWUN
	le.PutUint16(p[528:], atomicSectors)                                       // AWUPF
	le.PutUint16(p[532:], fusedSectors)                                        // ACWU
	copy(p[768:][:nameSize], config.NQN)                                       // SUBNQN
	le.PutUint32(p[1792:], uint32(len(entry{})+c.server.allowance.Unasked)/16) // IOCCSZ
	le.PutUint32(p[1796:], 1)                                                  // IORCSZ
	return p
}

func describeNamespace(info block.Info, allocated int64) []byte {
	p := make([]byte, pageSize)
	for i, bytes := range []int64{info.Size, info.Size, min(allocated, info.Size)} { // NSZE, NCAP, NUSE
		le.PutUint64(p[8*i:], uint64(bytes/block.SectorSize))
	}
	p[24] = 1<<0 | 1<<1 | 1<<4                     // NSFEAT: it is thin, and the atomic and the preferred sizes hold
	p[30] = 1                                      // NMIC: it is shared
	p[33] = 1 | 1<<3                               // DLFEAT: what is deallocated reads as zeros, and Write Zeroes deallocates
	le.PutUint16(p[34:], atomicSectors)            // NAWUN
	le.PutUint16(p[36:], atomicSectors)            // NAWUPF
	le.PutUint16(p[38:], fusedSectors)             // NACWU
	for _, at := range []int{64, 66, 68, 70, 72} { // NPWG, NPWA, NPDG, NPDA, NOWS
		le.PutUint16(p[at:], sectorsPerBlock)
	}
	p[99] = bit(info.ReadOnly, 1)                       // NSATTR
	copy(p[104:], info.WWN[:])                          // NGUID
	p[130] = byte(bits.TrailingZeros(block.SectorSize)) // LBAF0
	return p
}

func nameNamespace(info block.Info) []byte {
	const typeNGUID = 2
	p := make([]byte, pageSize)
	p[0], p[1] = typeNGUID, byte(copy(p[4:], info.WWN[:]))
	return p
}
