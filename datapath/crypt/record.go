package crypt

import (
	"bytes"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/xts"
)

const (
	magic = "BASALTCV"
	// MaxStep is the most that is converted at once.
	MaxStep = 4 << 20
	// The frontier is recorded in the label's area, after the second superblock, in two places by turns.
	firstRecord  = 528 << 10
	recordStride = 128 << 10
	recordSize   = base.BlockSize + MaxStep/sectorSize*8
)

func recordOffset(sequence uint64) int64 { return firstRecord + int64(sequence%2)*recordStride }

// mark tells one cipher's records from another's. No data is encrypted as sector 0, which is the label's.
func mark(c *xts.Cipher) []byte {
	sector := make([]byte, sectorSize)
	c.Encrypt(sector, sector, 0)
	return sector[:16]
}

func (f *frontier) encode(sequence uint64) []byte {
	e := base.Encoder(buffer.Aligned(base.BlockSize + base.AlignUp(8*len(f.tags)))[:0])
	e.Bytes([]byte(magic))
	e.Bytes(mark(f.cipher))
	e.Uint(8, sequence)
	e.Uint(8, uint64(f.at))
	e.Uint(4, uint64(len(f.tags)))
	for _, tag := range f.tags {
		e.Uint(8, tag)
	}
	e.Uint(4, uint64(base.Checksum(0, e)))
	return e[:base.AlignUp(len(e))]
}

// decode returns nil unless the record is intact, and the cipher's.
func decode(record []byte, c *xts.Cipher) (_ *frontier, sequence uint64) {
	d := &base.Decoder{Rest: record}
	if string(d.Bytes(len(magic))) != magic || !bytes.Equal(d.Bytes(16), mark(c)) {
		return nil, 0
	}
	sequence = d.Uint(8)
	f, count := &frontier{cipher: c, at: int64(d.Uint(8))}, d.Uint(4)
	if count > MaxStep/sectorSize || f.at < start || f.at != everything && f.at%base.BlockSize != 0 {
		return nil, 0
	}
	for range count {
		f.tags = append(f.tags, d.Uint(8))
	}
	if body := record[:len(record)-len(d.Rest)]; uint32(d.Uint(4)) != base.Checksum(0, body) || d.Short {
		return nil, 0
	}
	return f, sequence
}
