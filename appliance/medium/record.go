// Package medium keeps the machine's settings and its log in raw partitions of the boot medium.
//
// A filesystem would be easier to read elsewhere. But FAT is all that boot firmware knows, and a
// power cut while FAT is being changed can cost the files that the machine boots from.
package medium

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// A Device is a partition, or a file that stands in for one.
type Device interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

// A page is the unit of both partitions. Integers are little-endian.
//
//	0        4          12       16
//	| CRC32C | sequence | length | content ... | zeros
//
// The CRC covers the rest of the header and the content. Sequences start at 1.
const headerSize = 16

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type page struct {
	sequence uint64 // 0 if the page is blank or damaged
	content  []byte
}

func (p page) encode(size int) []byte {
	b := make([]byte, size)
	binary.LittleEndian.PutUint64(b[4:], p.sequence)
	binary.LittleEndian.PutUint32(b[12:], uint32(len(p.content)))
	end := headerSize + copy(b[headerSize:], p.content)
	binary.LittleEndian.PutUint32(b, crc32.Checksum(b[4:end], castagnoli))
	return b
}

func decodePage(b []byte) page {
	end := headerSize + int64(binary.LittleEndian.Uint32(b[12:]))
	if end > int64(len(b)) || crc32.Checksum(b[4:end], castagnoli) != binary.LittleEndian.Uint32(b) {
		return page{}
	}
	return page{binary.LittleEndian.Uint64(b[4:]), b[headerSize:end]}
}

// recordPage keeps the two copies in different pages of any flash.
const recordPage = 256 << 10

// A Record is two pages at the start of a partition. A save overwrites the older, so one that is
// cut short leaves the newer.
type Record struct {
	Device Device
	mu     sync.Mutex
}

// Load returns nil if nothing was ever saved.
func (r *Record) Load() ([]byte, error) {
	defer drive.StepAside()()
	r.mu.Lock()
	defer r.mu.Unlock()
	latest, err := r.latest()
	return latest.content, err
}

// Save is durable when it returns.
func (r *Record) Save(content []byte) error {
	if len(content) > recordPage-headerSize {
		return fmt.Errorf("the boot medium keeps a record of at most %d bytes", recordPage-headerSize)
	}
	defer drive.StepAside()()
	r.mu.Lock()
	defer r.mu.Unlock()
	latest, err := r.latest()
	if err != nil {
		return err
	}
	next := page{latest.sequence + 1, content}
	_, err = r.Device.WriteAt(next.encode(recordPage), int64(next.sequence%2)*recordPage)
	return errors.Join(err, r.Device.Sync())
}

func (r *Record) latest() (page, error) {
	both := make([]byte, 2*recordPage)
	if _, err := r.Device.ReadAt(both, 0); err != nil {
		return page{}, err
	}
	even, odd := decodePage(both[:recordPage]), decodePage(both[recordPage:])
	if even.sequence > odd.sequence {
		return even, nil
	}
	return odd, nil
}
