package itemlog

import (
	"encoding/binary"
	"strconv"

	"github.com/basalt-storage/basalt/datapath/base"
)

const (
	MaxKey   = 250
	MaxValue = 1 << 20
	// MaxRoom is the longest record, as an index rounds it, in whole blocks.
	MaxRoom = MaxValue + 32<<10
	// HeadingRoom is the most that reading only a heading takes.
	HeadingRoom = 2 * base.BlockSize
	// Grain is what records are padded to.
	Grain = 16
	// Tombstone is the mark of a record that says only that its key was deleted.
	Tombstone = 1 << 7

	recordHeaderSize = 28
	replyStart       = "VALUE "
	maxLine          = len(replyStart) + MaxKey + len(" 4294967295 1048576\r\n")
	// maxHeading bytes of a record have all but its value.
	maxHeading = recordHeaderSize + maxLine
)

// A Position is a place in the log. It only grows.
type Position uint64

// A Place is where a record is. Length may be a little more than the record's.
type Place struct {
	At     Position
	Length int
}

// A Heading is all of a record but its value.
type Heading struct {
	Key            []byte
	Flags, Expires uint32
	CAS            uint64
	Marks          uint8
	// ValueLength and Length, which is the whole record's, are set by reading.
	ValueLength, Length int
}

// A Record's slices are of the bytes that it was decoded from.
type Record struct {
	Heading
	Value []byte
	// Reply is "VALUE key flags length\r\n", the value and "\r\n".
	Reply []byte
	bytes []byte // all of it, padded
}

func padded(length int) int { return base.DivideUp(length, Grain) * Grain }

// appendHeading leaves the checksum to seal.
func appendHeading(into []byte, h *Heading, valueLength int) []byte {
	e := base.Encoder(into)
	e.Uint(4, 0)
	e.Uint(4, uint64(valueLength))
	e.Uint(2, 0) // the length of the line
	e.Uint(1, uint64(len(h.Key)))
	e.Uint(1, uint64(h.Marks))
	e.Uint(4, uint64(h.Flags))
	e.Uint(4, uint64(h.Expires))
	e.Uint(8, h.CAS)
	e = append(append(append(e, replyStart...), h.Key...), ' ')
	e = append(strconv.AppendUint(e, uint64(h.Flags), 10), ' ')
	e = append(strconv.AppendInt(e, int64(valueLength), 10), "\r\n"...)
	binary.LittleEndian.PutUint16(e[len(into)+8:], uint16(len(e)-len(into)-recordHeaderSize))
	return e
}

func lengthOf(heading, value []byte) int { return padded(len(heading) + len(value) + len("\r\n")) }

// fill writes a record into exactly its own length of memory.
func fill(record, heading, value []byte) {
	rest := record[copy(record, heading):]
	rest = rest[copy(rest, value):]
	clear(rest[copy(rest, "\r\n"):])
}

// sum ties a record to its place in one log, so that no stale or misplaced bytes can pass for it.
func sum(salt uint64, at Position, record []byte) uint32 {
	return base.Checksum((salt+uint64(at))*0x9e3779b97f4a7c15, record[4:])
}

func seal(salt uint64, at Position, record []byte) {
	binary.LittleEndian.PutUint32(record, sum(salt, at, record))
}

// decodeHeading checks only the form of the bytes. It also returns the length of the first line, which is zero if they are no record's.
func decodeHeading(data []byte) (h Heading, line int) {
	if len(data) < recordHeaderSize+len(replyStart) || string(data[recordHeaderSize:][:len(replyStart)]) != replyStart {
		return h, 0
	}
	order, key := binary.LittleEndian, int(data[10])
	h.ValueLength, line = int(order.Uint32(data[4:])), int(order.Uint16(data[8:]))
	if h.ValueLength > MaxValue || line > min(maxLine, len(data)-recordHeaderSize) || key == 0 || len(replyStart)+key > line {
		return Heading{}, 0
	}
	h.Marks, h.Flags, h.Expires, h.CAS = data[11], order.Uint32(data[12:]), order.Uint32(data[16:]), order.Uint64(data[20:])
	h.Key, h.Length = data[recordHeaderSize+len(replyStart):][:key:key], padded(recordHeaderSize+line+h.ValueLength+len("\r\n"))
	return h, line
}

// decode checks the record that data starts with.
func (r *Record) decode(salt uint64, at Position, data []byte) bool {
	h, line := decodeHeading(data)
	if line == 0 || h.Length > len(data) || binary.LittleEndian.Uint32(data) != sum(salt, at, data[:h.Length]) {
		return false
	}
	r.Heading, r.bytes, r.Reply = h, data[:h.Length], data[recordHeaderSize:][:line+h.ValueLength+len("\r\n")]
	r.Value = r.Reply[line:][:h.ValueLength:h.ValueLength]
	return true
}
