package engine

import (
	"encoding/binary"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const parityAt, checkpointAt = 88, 91

// openAltered requires that a fresh array be refused after every superblock is changed, with its checksum made right.
func openAltered(t *testing.T, alter func(record []byte)) {
	var drives []drive.Drive
	for range 6 {
		drives = append(drives, simdrive.New("drive", 8<<20))
	}
	if err := Format(drives, FormatOptions{Parity: 1, UnitSize: 128 << 10, RingSize: 128 << 10}); err != nil {
		t.Fatal(err)
	}
	for _, d := range drives {
		for _, at := range []int64{0, shelf.LabelArea / 2} {
			record := buffer.Aligned(16 << 10)
			_ = drive.Do(d, drive.Read, at, record)
			alter(record)
			binary.LittleEndian.PutUint32(record[len(record)-4:], base.Checksum(0, record[:len(record)-4]))
			_ = drive.Do(d, drive.WriteDurable, at, record)
		}
	}
	if e, err := Open(drives, specimenOptions); err == nil {
		t.Error("the array opened; closing it:", e.Close())
	}
}

func TestParityFour(t *testing.T) { openAltered(t, func(r []byte) { r[parityAt] = 4 }) }

func TestHugePageCount(t *testing.T) {
	openAltered(t, func(r []byte) { binary.LittleEndian.PutUint32(r[checkpointAt+20:], 1<<22) })
}

func TestHugeCatalog(t *testing.T) {
	const catalogAt = checkpointAt + 20 + 3*40 + 16
	openAltered(t, func(r []byte) { binary.LittleEndian.PutUint32(r[catalogAt:], 1<<15) })
}
