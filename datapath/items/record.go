package items

import (
	"encoding/binary"
	"strconv"

	"github.com/basalt-storage/basalt/datapath/base"
)

const (
	// grain is what records are padded to.
	grain            = 16
	recordHeaderSize = 28
	replyStart       = "VALUE "
	maxLine          = len(replyStart) + MaxKey + len(" 4294967295 1048576\r\n")

	// tombstone is the mark of a record that says only that its key was deleted.
	tombstone = 1 << 7
)

// position is a place in the log. It only grows.
type position uint64

// A record's slices are of the bytes that it was decoded from.
type record struct {
	Item
	key   []byte
	bytes []byte // all of it, padded
}

func padded(length int) int { return base.DivideUp(length, grain) * grain }

// appendRecord leaves the checksum to seal.
func appendRecord(into []byte, key []byte, item *Item) []byte {
	start := len(into)
	e := base.Encoder(into)
	e.Uint(4, 0)
	e.Uint(4, uint64(len(item.Value)))
	e.Uint(2, 0) // the length of the line
	e.Uint(1, uint64(len(key)))
	e.Uint(1, uint64(item.Marks))
	e.Uint(4, uint64(item.Flags))
	e.Uint(4, uint64(item.Expires))
	e.Uint(8, item.CAS)
	e = append(append(append(e, replyStart...), key...), ' ')
	e = append(strconv.AppendUint(e, uint64(item.Flags), 10), ' ')
	e = append(strconv.AppendInt(e, int64(len(item.Value)), 10), "\r\n"...)
	binary.LittleEndian.PutUint16(e[start+8:], uint16(len(e)-start-recordHeaderSize))
	e = append(append(e, item.Value...), "\r\n"...)
	e.PadTo(start + padded(len(e)-start))
	return e
}

// sum ties a record to its place in one log, so that no stale or misplaced bytes can pass for it.
func sum(salt uint64, at position, record []byte) uint32 {
	return base.Checksum((salt+uint64(at))*0x9e3779b97f4a7c15, record[4:])
}

func seal(salt uint64, at position, record []byte) {
	binary.LittleEndian.PutUint32(record, sum(salt, at, record))
}

// recordLength returns the length that a record's first bytes claim, or zero if they are no record's.
func recordLength(data []byte) int {
	if len(data) < recordHeaderSize+len(replyStart) || string(data[recordHeaderSize:][:len(replyStart)]) != replyStart {
		return 0
	}
	value, line, key := int(binary.LittleEndian.Uint32(data[4:])), int(binary.LittleEndian.Uint16(data[8:])), int(data[10])
	if value > MaxValue || line > maxLine || key == 0 || len(replyStart)+key > line {
		return 0
	}
	return padded(recordHeaderSize + line + value + 2)
}

// decodeRecord checks the record that data starts with.
func decodeRecord(salt uint64, at position, data []byte) (r record, ok bool) {
	length := recordLength(data)
	if length == 0 || length > len(data) {
		return r, false
	}
	d := base.Decoder{Rest: data[:length]}
	if r.bytes = d.Rest; uint32(d.Uint(4)) != sum(salt, at, r.bytes) {
		return r, false
	}
	value, line, key := int(d.Uint(4)), int(d.Uint(2)), int(d.Uint(1))
	r.Marks, r.Flags, r.Expires, r.CAS = uint8(d.Uint(1)), uint32(d.Uint(4)), uint32(d.Uint(4)), d.Uint(8)
	r.Reply = d.Bytes(line + value + 2)
	r.key, r.Value = r.Reply[len(replyStart):][:key:key], r.Reply[line:][:value:value]
	return r, true
}
