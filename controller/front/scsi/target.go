// Package scsi is a thin-provisioned SCSI disk (SPC-4, SBC-3) that knows no transport.
//
// A transport makes one Target, and one Nexus for each session. A command then takes two steps.
// Nexus.Begin checks the CDB and says how much data will move; it never waits, so a transport
// calls it in order of arrival. Command.Execute does the work on a buffer that the transport
// provides, on any goroutine. A new command is a row in operations.go and its two functions.
package scsi

import (
	"encoding/binary"
	"sync"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	// MaxLUN is the highest number that flat space addressing can express.
	MaxLUN = 1<<14 - 1

	// maxSpan is the most bytes that a command may cover without transferring them (UNMAP,
	// VERIFY, GET LBA STATUS), so that each ends well within a host's time-out.
	maxSpan = 512 << 20
	// maxWriteSame is lower, since a pattern other than zeros has to be written out. It is the
	// most whole physical blocks that the ten-byte CDB can name, so both CDBs have one limit.
	maxWriteSame = 32<<20 - block.PhysicalSize
	// maxUnmapRanges is the most ranges in one UNMAP. With its header the list fits in 4 KiB.
	maxUnmapRanges = 255
	// maxReport bounds an answer other than volume data. The longest is a full REPORT LUNS.
	maxReport = 8 + 8*(MaxLUN+1)

	// targetPort is the relative identifier of the only one: all portals are in one group.
	targetPort = 1
)

var be = binary.BigEndian

// A Target is what all initiators share.
type Target struct {
	// Gauge says how full the array is. It may be replaced before the first session.
	Gauge *block.Gauge

	masking    block.Masking
	attendance block.Attendance // nil if the masking takes none
	operations []operation
	byOpcode   [256][]*operation
	scratch    *block.Scratch
	holds      holds

	mu      sync.Mutex // is taken before a nexus's
	nexuses map[*Nexus]bool
}

// NewTarget returns a target that presents the volumes which masking allows.
func NewTarget(masking block.Masking) *Target {
	t := &Target{Gauge: new(block.Gauge), masking: masking, operations: operations(), scratch: block.NewScratch(), nexuses: make(map[*Nexus]bool)}
	t.attendance, _ = masking.(block.Attendance)
	t.holds.held, t.holds.lost = make(map[[16]byte]hold), make(map[[16]byte]string)
	for i := range t.operations {
		op := &t.operations[i]
		t.byOpcode[op.opcode()] = append(t.byOpcode[op.opcode()], op)
	}
	return t
}

// eachNexus visits every session, locked and up to date.
func (t *Target) eachNexus(visit func(*Nexus)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n := range t.nexuses {
		n.mu.Lock()
		n.refresh()
		visit(n)
		n.mu.Unlock()
	}
}

// find returns the operation with this opcode and, if the opcode has any, this service action.
func (t *Target) find(opcode byte, action uint16) *operation {
	for _, op := range t.byOpcode[opcode] {
		if !op.is(hasAction) || op.action() == action {
			return op
		}
	}
	return nil
}
