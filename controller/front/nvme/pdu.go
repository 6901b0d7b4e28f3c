package nvme

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/controller/front/transport"
)

var le = binary.LittleEndian

type pduType byte

const (
	typeInitRequest   pduType = 0x00
	typeInitResponse  pduType = 0x01
	typeHostTerminate pduType = 0x02
	typeTerminate     pduType = 0x03
	typeCommand       pduType = 0x04
	typeResponse      pduType = 0x05
	typeDataOut       pduType = 0x06
	typeDataIn        pduType = 0x07
	typeR2T           pduType = 0x09
)

const (
	flagHeaderDigest = 1 << 0
	flagDataDigest   = 1 << 1
	flagLast         = 1 << 2
	flagSuccess      = 1 << 3
)

// Every header starts alike. Those of data and R2Ts go on alike too.
//
//	0      1       2               3             4          8           10    12       16       20  24
//	| type | flags | header length | data offset | PDU size | command id | tag | offset | length |   |
const (
	atFlags, atHeaderSize, atDataOffset, atSize = 1, 2, 3, 4
	atCommandID, atTag, atOffset, atLength      = 8, 10, 12, 16

	commonSize  = 8
	shortSize   = 24
	capsuleSize = commonSize + len(entry{})
	initSize    = 128
)

// The reasons that a terminate PDU gives.
const (
	badHeaderField   = 1
	outOfSequence    = 2
	badHeaderDigest  = 3
	dataOutOfRange   = 4
	dataLimit        = 5
	unsupportedValue = 6
)

// A violation costs the host its connection, and is explained in a terminate PDU.
type violation struct {
	reason uint16
	field  int // its offset in the header
	text   string
}

func (v *violation) Error() string { return "protocol error: " + v.text }

func violate(reason uint16, field int, format string, args ...any) error {
	return &violation{reason, field, fmt.Sprintf(format, args...)}
}

var (
	errHeaderDigest = violate(badHeaderDigest, 0, "a header does not match its digest")
	// Wrong data fails only its command, which the host sends again.
	errDataDigest = errors.New("data does not match its digest")
	errTerminated = errors.New("the host has sent a terminate PDU")
)

// A reader cuts a stream into PDUs.
type reader struct {
	transport.Reader
	memory [initSize]byte
	header []byte // valid until the following next
	length int    // of the data
	unread int    // of the data and its digest
}

var headerSizes = map[pduType]int{typeInitRequest: initSize, typeHostTerminate: shortSize, typeCommand: capsuleSize, typeDataOut: shortSize}

// next skips what is left of the current PDU, and reads the following one up to its data.
func (r *reader) next() (pduType, error) {
	if err := r.Skip(r.unread); err != nil {
		return 0, err
	}
	r.header, r.length, r.unread = r.memory[:commonSize], 0, 0
	if err := r.Fill(r.header); err != nil {
		return 0, err
	}
	kind := pduType(r.header[0])
	switch size, known := headerSizes[kind]; {
	case !known:
		return 0, violate(badHeaderField, 0, "a host sends no PDU of type %d", kind)
	case kind == typeHostTerminate:
		return 0, errTerminated
	case int(r.header[atHeaderSize]) != size:
		return 0, violate(badHeaderField, atHeaderSize, "a header of %d bytes, where %d are due", r.header[atHeaderSize], size)
	}
	r.header = r.memory[:r.header[atHeaderSize]]
	if err := r.Fill(r.header[commonSize:]); err != nil {
		return 0, err
	}
	return kind, r.reachData()
}

func (r *reader) reachData() error {
	flags, read := r.header[atFlags], len(r.header)
	if (flags&flagHeaderDigest != 0) != r.Digests.Header {
		return violate(badHeaderField, atFlags, "the header digest is not as agreed")
	}
	if r.Digests.Header {
		if err := r.Verify(r.header, 0, errHeaderDigest); err != nil {
			return err
		}
		read += transport.DigestSize
	}
	size, offset := int64(le.Uint32(r.header[atSize:])), int(r.header[atDataOffset])
	if size == int64(read) {
		return nil
	}
	length := size - int64(offset)
	if r.Digests.Data {
		length -= transport.DigestSize
	}
	switch {
	case size < int64(read) || offset >= read && length <= 0:
		return violate(badHeaderField, atSize, "a PDU of %d bytes is too short for its parts", size)
	case offset < read:
		return violate(badHeaderField, atDataOffset, "data at offset %d, inside the header", offset)
	case (flags&flagDataDigest != 0) != r.Digests.Data:
		return violate(badHeaderField, atFlags, "the data digest is not as agreed")
	case length > maxDataPDU:
		return violate(dataLimit, 0, "%d bytes of data; the limit is %d", length, maxDataPDU)
	}
	r.length, r.unread = int(length), int(size)-offset
	return r.Skip(offset - read)
}

// data fills p with all the PDU's data.
func (r *reader) data(p []byte) error {
	r.unread = 0
	if err := r.Fill(p); err != nil || !r.Digests.Data {
		return err
	}
	return r.Verify(p, 0, errDataDigest)
}

// A header is that of any PDU that we send, but the first.
type header [shortSize]byte

func (h *header) message(data []byte) (m transport.Message) {
	copy(m.Header[:], h[:])
	m.Data = data
	return m
}

func transferHeader(kind pduType, id, tag uint16, offset, length int) header {
	h := header{byte(kind)}
	le.PutUint16(h[atCommandID:], id)
	le.PutUint16(h[atTag:], tag)
	le.PutUint32(h[atOffset:], uint32(offset))
	le.PutUint32(h[atLength:], uint32(length))
	return h
}

// A batch is PDUs on their way out.
type batch struct {
	transport.Batch
	alignment int // of data, as the host asked
}

// add fills in the lengths and the digests' flags. The data is not copied.
func (b *batch) add(h *header, data []byte) {
	size := len(h)
	if h[atHeaderSize] = byte(size); b.Digests.Header {
		h[atFlags] |= flagHeaderDigest
		size += transport.DigestSize
	}
	if len(data) == 0 {
		le.PutUint32(h[atSize:], uint32(size))
		b.Header(h[:])
		return
	}
	var zeros [initSize]byte
	padding := (b.alignment - size%b.alignment) % b.alignment
	h[atDataOffset] = byte(size + padding)
	if size += padding + len(data); b.Digests.Data {
		h[atFlags] |= flagDataDigest
		size += transport.DigestSize
	}
	le.PutUint32(h[atSize:], uint32(size))
	b.Header(h[:])
	b.Raw(zeros[:padding])
	b.Lend(data, 0)
}

// terminate words the PDU that quotes the header at fault. It has no digests.
func (v *violation) terminate(culprit []byte) []byte {
	h := header{byte(typeTerminate), 0, shortSize}
	le.PutUint32(h[atSize:], uint32(len(h)+len(culprit)))
	le.PutUint16(h[commonSize:], v.reason)
	le.PutUint32(h[commonSize+2:], uint32(v.field))
	return append(h[:], culprit...)
}
