package blockmap

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// maxBlobBlocks is 64 MiB, far more than the catalog or the list of maps may take.
const maxBlobBlocks = 1 << 14

// LoadBlob returns the bytes that format 1 kept in a tree, such as its catalog, and nothing for the zero Tree.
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
