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

type trait uint16

const (
	hasAction      trait = 1 << iota // the opcode is shared, and a service action tells which
	alwaysAnswered                   // needs no volume, and is not held up by a unit attention
	reads                            // counts against the volume's limits, and is subject to reservations
	writes                           // the same, and is refused on a read-only volume
	inspects                         // only reservations treat it as a read
	flushes                          // only reservations treat it as a write
	reserves                         // refused on a read-only volume, whose host must not lock out the writers
	persistent                       // conflicts with any RESERVE(6), even the session's own
	passesHold                       // conflicts with no reservation
	unleased                         // takes leases or waits for them, so it cannot run inside its own
	plain                            // reads or writes, and no more
	identifies                       // INQUIRY
	measures                         // READ CAPACITY
	synchronizes                     // SYNCHRONIZE CACHE
	startsOrStops                    // START STOP UNIT
	locksMedium                      // PREVENT ALLOW MEDIUM REMOVAL

	reserveIns  = hasAction | persistent
	reserveOuts = hasAction | persistent | reserves | unleased
)

const actionMask = 0x1f

func operations() []operation {
	return []operation{
		{usage("00 00 000000 00"), NoData, 0, decodeNothing, succeed}, // TEST UNIT READY
		{usage("03 00 0000 ff 00"), DataIn, alwaysAnswered, decodeRequestSense, requestSense},
		{usage("12 01 ff ffff 00"), DataIn, alwaysAnswered | identifies, decodeInquiry, inquiry},
		{usage("1a 08 ff ff ff 00"), DataIn, inspects, decodeModeSense, modeSense},
		{usage("5a 18 ff ff 000000 ffff 00"), DataIn, inspects, decodeModeSense, modeSense},
		{usage("1b 01 00 0f f5 00"), NoData, flushes | startsOrStops, decodeNothing, flush}, // START STOP UNIT
		{usage("1e 00 0000 03 00"), NoData, locksMedium, decodeNothing, succeed},            // PREVENT ALLOW MEDIUM REMOVAL
		{usage("25 00 ffffffff 0000 01 00"), DataIn, passesHold | measures, decodeCapacity10, readCapacity10},
		{usage("9e 10 ffffffffffffffff ffffffff 01 00"), DataIn, hasAction | passesHold | measures, decodeCapacity16, readCapacity16},
		{usage("a0 00 ff 000000 ffffffff 00 00"), DataIn, alwaysAnswered, decodeReportLUNs, reportLUNs},
		{usage("a3 0c 87 ff ffff ffffffff 00 00"), DataIn, hasAction | passesHold, decodeReportOpcodes, reportOpcodes},
		{usage("4d 00 ff ff 00 ffff ffff 00"), DataIn, passesHold, decodeLogSense, logSense},
		{usage("37 00 1f 00000000 ffff 00"), DataIn, inspects, decodeDefects, readDefects},
		{usage("b7 1f ffffffff ffffffff 00 00"), DataIn, inspects, decodeDefects, readDefects},

		{usage("08 1fffff ff 00"), DataIn, reads | plain, decodeTransfer, read},
		{usage("28 1a ffffffff 1f ffff 00"), DataIn, reads | plain, decodeTransfer, read},
		{usage("a8 1a ffffffff ffffffff 1f 00"), DataIn, reads | plain, decodeTransfer, read},
		{usage("88 1a ffffffffffffffff ffffffff 1f 00"), DataIn, reads | plain, decodeTransfer, read},
		{usage("0a 1fffff ff 00"), DataOut, writes | plain, decodeTransfer, write},
		{usage("2a 1a ffffffff 1f ffff 00"), DataOut, writes | plain, decodeTransfer, write},
		{usage("aa 1a ffffffff ffffffff 1f 00"), DataOut, writes | plain, decodeTransfer, write},
		{usage("8a 1a ffffffffffffffff ffffffff 1f 00"), DataOut, writes | plain, decodeTransfer, write},
		{usage("35 06 ffffffff 1f ffff 00"), NoData, flushes | synchronizes, decodeRange, synchronizeCache}, // SYNCHRONIZE CACHE
		{usage("91 06 ffffffffffffffff ffffffff 1f 00"), NoData, flushes | synchronizes, decodeRange, synchronizeCache},
		{usage("34 02 ffffffff 1f ffff 00"), NoData, inspects, decodeRange, succeed}, // PRE-FETCH
		{usage("90 02 ffffffffffffffff ffffffff 1f 00"), NoData, inspects, decodeRange, succeed},

		{usage("2f 12 ffffffff 1f ffff 00"), DataOut, reads, decodeVerify, verify},
		{usage("af 12 ffffffff ffffffff 1f 00"), DataOut, reads, decodeVerify, verify},
		{usage("8f 12 ffffffffffffffff ffffffff 1f 00"), DataOut, reads, decodeVerify, verify},
		{usage("2e 12 ffffffff 1f ffff 00"), DataOut, writes, decodeTransfer, writeAndVerify},
		{usage("ae 12 ffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, writeAndVerify},
		{usage("8e 12 ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeTransfer, writeAndVerify},

		{usage("42 00 00000000 1f ffff 00"), DataOut, writes, decodeUnmap, unmap},
		{usage("41 08 ffffffff 1f ffff 00"), DataOut, writes, decodeWriteSame, writeSame},
		{usage("93 09 ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeWriteSame, writeSame},
		{usage("9e 12 ffffffffffffffff ffffffff 00 00"), DataIn, hasAction | inspects, decodeLBAStatus, lbaStatus},

		{usage("89 1a ffffffffffffffff 000000ff 1f 00"), DataOut, writes, decodeCompareAndWrite, compareAndWrite},
		{usage("8b 1a ffffffffffffffff ffffffff 1f 00"), DataOut, writes, decodeWhole, orWrite},
		{usage("9c 18 ffffffffffffffff 0000ffff 1f 00"), DataOut, writes, decodeWhole, write}, // WRITE ATOMIC, as every write is
		{usage("83 00 0000000000000000 ffffffff 00 00"), DataOut, hasAction | reads | unleased, decodeCopy, extendedCopy},
		{usage("84 00 ff 00000000000000 ffffffff 00 00"), DataIn, hasAction, decodeCopyResults, reportCopyStatus},
		{usage("84 03 ff 00000000000000 ffffffff 00 00"), DataIn, hasAction, decodeCopyResults, reportCopyLimits},

		{usage("16 00 000000 00"), NoData, reserves, decodeNothing, reserve6},
		{usage("17 00 000000 00"), NoData, passesHold, decodeNothing, release6},
		{usage("56 00 00000000000000 00"), NoData, reserves, decodeNothing, reserve6}, // RESERVE(10)
		{usage("57 00 00000000000000 00"), NoData, passesHold, decodeNothing, release6},
		{usage("5e 00 0000000000 ffff 00"), DataIn, reserveIns, decodeReserveIn, reserveIn(describeKeys)},
		{usage("5e 01 0000000000 ffff 00"), DataIn, reserveIns, decodeReserveIn, reserveIn(describeReservation)},
		{usage("5e 02 0000000000 ffff 00"), DataIn, reserveIns, decodeReserveIn, reportReserveCapabilities},
		{usage("5e 03 0000000000 ffff 00"), DataIn, reserveIns, decodeReserveIn, reserveIn(describeRegistrants)},
		{usage("5f 00 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 01 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 02 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 03 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 04 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 05 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
		{usage("5f 06 ff 0000 ffffffff 00"), DataOut, reserveOuts, decodeReserveOut, reserveOut},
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
