package iscsi

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/controller/front/scsi"
)

var be = binary.BigEndian

// errProtocol marks a PDU that breaks RFC 7143. It costs the initiator its connection.
var errProtocol = errors.New("protocol error")

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errProtocol, fmt.Sprintf(format, args...))
}

type opcode byte

const (
	opNOPOut     opcode = 0x00
	opCommand    opcode = 0x01
	opManagement opcode = 0x02
	opLogin      opcode = 0x03
	opText       opcode = 0x04
	opDataOut    opcode = 0x05
	opLogout     opcode = 0x06

	opNOPIn              opcode = 0x20
	opResponse           opcode = 0x21
	opManagementResponse opcode = 0x22
	opLoginResponse      opcode = 0x23
	opTextResponse       opcode = 0x24
	opDataIn             opcode = 0x25
	opLogoutResponse     opcode = 0x26
	opR2T                opcode = 0x31
	opReject             opcode = 0x3f
)

// Flags in byte 1. Their meaning depends on the opcode.
const (
	flagFinal     = 0x80
	flagTransit   = 0x80 // login
	flagContinue  = 0x40 // login, text
	flagRead      = 0x40 // command
	flagWrite     = 0x20 // command
	flagOverflow  = 0x04 // response, Data-In
	flagUnderflow = 0x02 // response, Data-In
	flagStatus    = 0x01 // Data-In
)

// A field is the offset of a 32-bit word in a header. Opcodes use the same words differently.
type field int

const (
	taskTag field = 16

	transferTag    field = 20
	expectedLength field = 20 // command
	referencedTag  field = 20 // task management

	cmdSN     field = 24 // from the initiator
	expStatSN field = 28
	refCmdSN  field = 32

	statSN   field = 24 // from the target
	expCmdSN field = 28
	maxCmdSN field = 32

	dataSN        field = 36 // also R2TSN, and ExpDataSN in a response
	bufferOffset  field = 40
	residualCount field = 44
	desiredLength field = 44 // R2T
)

const (
	headerSize = 48
	noTag      = 0xffffffff
)

// A header is the basic header segment that starts every PDU.
type header [headerSize]byte

func newHeader(op opcode, flags byte, tag uint32) header {
	h := header{byte(op), flags}
	h.set(taskTag, tag)
	return h
}

func (h *header) opcode() opcode        { return opcode(h[0] & 0x3f) }
func (h *header) immediate() bool       { return h[0]&0x40 != 0 }
func (h *header) has(flag byte) bool    { return h[1]&flag != 0 }
func (h *header) get(f field) uint32    { return be.Uint32(h[f:]) }
func (h *header) set(f field, v uint32) { be.PutUint32(h[f:], v) }
func (h *header) extensionLength() int  { return 4 * int(h[4]) }
func (h *header) dataLength() int       { return int(be.Uint32(h[4:]) & 0xffffff) }
func (h *header) setDataLength(n int)   { be.PutUint32(h[4:], uint32(n)) }
func (h *header) lunField() *[8]byte    { return (*[8]byte)(h[8:]) }
func (h *header) lun() uint16           { return scsi.ParseLUN(*h.lunField()) }

func padding(length int) int { return -length & 3 }

// before compares sequence numbers, which wrap.
func before(a, b uint32) bool { return int32(a-b) < 0 }
