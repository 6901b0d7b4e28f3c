package journal

import (
	"encoding/binary"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// FuzzHeaders replays a wide commit whose shard headers are the input, with their checksums made right.
func FuzzHeaders(f *testing.F) {
	const drives = 4
	firstBlock := func(r *rings, slot int) []byte {
		block := buffer.Aligned(base.BlockSize)
		r.must(drive.Do(r.drives[slot], drive.Read, shelf.LabelArea, block))
		return block
	}
	for _, size := range []int{small, wide} {
		r, headers := newRings(f, drives, 1), []byte{}
		r.commit(size)
		for slot := range drives {
			headers = append(headers, firstBlock(r, slot)[:headerSize]...)
		}
		f.Add(headers)
	}
	f.Fuzz(func(t *testing.T, headers []byte) {
		r := newRings(t, drives, 1)
		r.commit(wide)
		for slot := range min(drives, len(headers)/headerSize) {
			block := firstBlock(r, slot)
			copy(block[:headerSize], headers[slot*headerSize:])
			binary.LittleEndian.PutUint32(block[headerSize-4:], base.Checksum(0, block[:headerSize-4]))
			r.must(drive.Do(r.drives[slot], drive.WriteDurable, shelf.LabelArea, block))
		}
		_, _ = r.replay(0) // any error will do
	})
}
