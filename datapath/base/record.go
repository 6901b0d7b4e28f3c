package base

import "encoding/binary"

// Encoder appends little-endian fields to a record.
type Encoder []byte

// Uint appends the low width bytes of value.
func (e *Encoder) Uint(width int, value uint64) {
	var field [8]byte
	binary.LittleEndian.PutUint64(field[:], value)
	*e = append(*e, field[:width]...)
}

// Bytes appends data as it is.
func (e *Encoder) Bytes(data []byte) { *e = append(*e, data...) }

// Sized appends data after its length, which takes width bytes.
func (e *Encoder) Sized(width int, data []byte) {
	e.Uint(width, uint64(len(data)))
	e.Bytes(data)
}

// PadTo appends zeros until the record is size bytes long.
func (e *Encoder) PadTo(size int) { *e = append(*e, make([]byte, size-len(*e))...) }

// Flag returns bit if set is true, and otherwise zero.
func Flag(set bool, bit uint64) uint64 {
	if set {
		return bit
	}
	return 0
}

// Decoder takes little-endian fields from the front of a record. Reading past
// the end yields zeros and sets Short, so a caller checks once, at the end.
type Decoder struct {
	Rest  []byte
	Short bool
}

// Uint takes an unsigned field of width bytes.
func (d *Decoder) Uint(width int) uint64 {
	var field [8]byte
	copy(field[:], d.Bytes(width))
	return binary.LittleEndian.Uint64(field[:])
}

// Bytes takes n bytes without copying them.
func (d *Decoder) Bytes(n int) []byte {
	if n < 0 || n > len(d.Rest) {
		d.Rest, d.Short = nil, true
		return nil
	}
	field := d.Rest[:n:n]
	d.Rest = d.Rest[n:]
	return field
}

// Sized takes what Encoder.Sized appended.
func (d *Decoder) Sized(width int) []byte { return d.Bytes(int(d.Uint(width))) }
