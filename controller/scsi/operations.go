package scsi

import (
	"encoding/hex"
	"strings"
)

// An operation is one command that the target implements.
//
// Its usage is the "CDB usage data" of the standard: the opcode, then a mask of the bits that
// mean something here, with the service action, if any, in its usual place. That one string
// gives the CDB's length, answers REPORT SUPPORTED OPERATION CODES, and refuses every option
// that is not implemented (protection information, anchoring, descriptor sense), so the three
// cannot drift apart.
type operation struct {
	usage     []byte
	direction Direction
	traits    trait
	decode    func(*Command) Sense // runs with the nexus locked, and must not wait
	execute   func(*Command, []byte) Sense
}

type trait uint8

const (
	hasAction      trait = 1 << iota // the opcode is shared, and a service action tells which
	writes                           // refused on a read-only volume
	alwaysAnswered                   // needs no volume, and is not held up by a unit attention
)

const actionMask = 0x1f

func operations() []operation {
	return []operation{
		{usage("00 00 000000 00"), NoData, 0, decodeNothing, succeed}, // TEST UNIT READY
		{usage("03 00 0000 ff 00"), DataIn, alwaysAnswered, decodeRequestSense, requestSense},
		{usage("12 01 ff ffff 00"), DataIn, alwaysAnswered, decodeInquiry, inquiry},
		{usage("1a 08 ff ff ff 00"), DataIn, 0, decodeModeSense, modeSense},
		{usage("5a 18 ff ff 000000 ffff 00"), DataIn, 0, decodeModeSense, modeSense},
		{usage("1b 01 00 0f f5 00"), NoData, 0, decodeNothing, flush},  // START STOP UNIT
		{usage("1e 00 0000 03 00"), NoData, 0, decodeNothing, succeed}, // PREVENT ALLOW MEDIUM REMOVAL
		{usage("25 00 ffffffff 0000 01 00"), DataIn, 0, decodeCapacity10, readCapacity10},
		{usage("9e 10 ffffffffffffffff ffffffff 01 00"), DataIn, hasAction, decodeCapacity16, readCapacity16},
		{usage("a0 00 ff 000000 ffffffff 00 00"), DataIn, alwaysAnswered, decodeReportLUNs, reportLUNs},
		{usage("a3 0c 87 ff ffff ffffffff 00 00"), DataIn, hasAction, decodeReportOpcodes, reportOpcodes},

		{usage("08 1fffff ff 00"), DataIn, 0, decodeTransfer, read},
		{usage("28 1a ffffffff 1f ffff 00"), DataIn, 0, decodeTransfer, read},
		{usage("a8 1a ffffffff ffffffff 1f 00"), DataIn, 0, decodeTransfer, read},
		{usage("88 1a ffffffffffffffff ffffffff 1f 00"), DataIn, 0, decodeTransfer, read},
		{usage("0a 1fffff ff 00"), DataOut, writes, decodeTransfer, write},
		{usage("2a 1a ffffffff 1f ffff 00"), DataOut, writes, decodeTransfer, write},
		{usage("aa 1a ffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, write},
		{usage("8a 1a ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, write},
		{usage("35 06 ffffffff 1f ffff 00"), NoData, 0, decodeRange, flush}, // SYNCHRONIZE CACHE
		{usage("91 06 ffffffffffffffff ffffffff 1f 00"), NoData, 0, decodeRange, flush},
		{usage("34 02 ffffffff 1f ffff 00"), NoData, 0, decodeRange, succeed}, // PRE-FETCH
		{usage("90 02 ffffffffffffffff ffffffff 1f 00"), NoData, 0, decodeRange, succeed},

		{usage("2f 12 ffffffff 1f ffff 00"), DataOut, 0, decodeVerify, verify},
		{usage("af 12 ffffffff ffffffff 1f 00"), DataOut, 0, decodeVerify, verify},
		{usage("8f 12 ffffffffffffffff ffffffff 1f 00"), DataOut, 0, decodeVerify, verify},
		{usage("2e 12 ffffffff 1f ffff 00"), DataOut, writes, decodeTransfer, writeAndVerify},
		{usage("ae 12 ffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, writeAndVerify},
		{usage("8e 12 ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, writeAndVerify},

		{usage("42 00 00000000 1f ffff 00"), DataOut, writes, decodeUnmap, unmap},
		{usage("41 08 ffffffff 1f ffff 00"), DataOut, writes, decodeWriteSame, writeSame},
		{usage("93 09 ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeWriteSame, writeSame},
		{usage("9e 12 ffffffffffffffff ffffffff 00 00"), DataIn, hasAction, decodeLBAStatus, lbaStatus},
	}
}

func usage(fields string) []byte {
	mask, err := hex.DecodeString(strings.ReplaceAll(fields, " ", ""))
	if err != nil {
		panic(err)
	}
	return mask
}

func (op *operation) is(t trait) bool { return op.traits&t != 0 }
func (op *operation) opcode() byte    { return op.usage[0] }

func (op *operation) action() uint16 {
	if !op.is(hasAction) {
		return 0
	}
	return uint16(op.usage[1] & actionMask)
}

// unsupportedField finds the first byte of a CDB that asks for something outside the usage.
func (op *operation) unsupportedField(cdb *[16]byte) (at int, found bool) {
	const vendorBits = 0xc0 // of the control byte; some hosts set them, to no effect
	control := len(op.usage) - 1
	for i := 1; i < control; i++ {
		if cdb[i]&^op.usage[i] != 0 {
			return i, true
		}
	}
	return control, cdb[control]&^vendorBits != 0
}

func decodeNothing(*Command) Sense   { return good }
func succeed(*Command, []byte) Sense { return good }
