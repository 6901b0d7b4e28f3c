package blockmap

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// maxBlobBlocks is 64 MiB, far more than the catalog or the list of maps may take.
const maxBlobBlocks = 1 << 14

// StoreBlob stores bytes of the array's own, such as its catalog, as a tree.
// The collector then treats them as it does any volume.
func (f *Forest) StoreBlob(data []byte) (Tree, error) {
	framed := make([]byte, base.AlignUp(8+len(data)))
	binary.LittleEndian.PutUint64(framed, uint64(len(data)))
	copy(framed[8:], data)
	var ids []heap.ID
	for block := range slices.Chunk(framed, base.BlockSize) {
		id, err := f.heap.AppendPage(block)
		if err != nil {
			return Tree{}, err
		}
		ids = append(ids, id)
	}
	m := f.NewMap(VersionOf(Tree{}))
	m.Set(0, ids)
	return f.Merge(m.Freeze(), func([]heap.ID) {})
}

// LoadBlob returns what StoreBlob stored, and nothing for the zero Tree.
func (f *Forest) LoadBlob(t Tree) ([]byte, error) {
	if t.Root == 0 {
		return nil, nil
	}
	if t.Blocks < 0 || t.Blocks > maxBlobBlocks {
		return nil, fmt.Errorf("%w: a blob of %d blocks", base.ErrDamaged, t.Blocks)
	}
	ids, framed := make([]heap.ID, t.Blocks), make([]byte, t.Blocks*base.BlockSize)
	if err := f.NewMap(VersionOf(t)).Lookup(0, ids); err != nil {
		return nil, err
	}
	if err := f.heap.ReadPages(ids, framed, shelf.Awaited); err != nil {
		return nil, err
	}
	d := base.Decoder{Rest: framed}
	if data := d.Sized(8); !d.Short {
		return data, nil
	}
	return nil, fmt.Errorf("%w: a blob is shorter than it says", base.ErrDamaged)
}
