package heap

import (
	"fmt"
	"slices"
	"sort"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/codec"
)

const (
	directoryHeaderSize = SlotCount/8 + 4
	directoryEntrySize  = 7
)

// frame is one unit of compression: a block, or a run of the container's blocks.
type frame struct {
	offset    uint32
	sum       uint32
	length    uint16
	codec     codec.Codec
	blocks    uint8
	firstSlot Slot
	firstRank uint8
	reach     uint8 // from the first slot to the last
}

func (f *frame) of(container []byte) []byte { return container[f.offset:][:f.length] }

// intact checks a frame's bytes, and that they are meant for this container.
func (f *frame) intact(container ID, data []byte) bool {
	return base.Checksum(uint64(container.withSlot(f.firstSlot)), data) == f.sum
}

// key finds a frame in the cache. It holds every present slot from its first to its
// last, and slots only ever go, so those two and the count say which blocks it has.
func (f *frame) key(container ID) cache.Key {
	return cache.Key{ID: uint64(container.withSlot(f.firstSlot)), Blocks: f.blocks, Reach: f.reach}
}

// directory says which slots a container still has, and where their frames are.
type directory struct {
	present        SlotSet
	fingerprintSum uint32
	frames         []frame
}

func (d *directory) memory() int {
	return int(unsafe.Sizeof(*d)) + cap(d.frames)*int(unsafe.Sizeof(frame{}))
}

// find returns the frame that holds a slot, and the slot's place in that frame.
func (d *directory) find(slot Slot) (f *frame, position int) {
	if !d.present.Has(slot) {
		return nil, 0
	}
	rank := d.present.Rank(slot)
	if rank < len(d.frames) && int(d.frames[rank].firstRank) == rank {
		return &d.frames[rank], 0
	}
	f = &d.frames[sort.Search(len(d.frames), func(i int) bool { return int(d.frames[i].firstRank) > rank })-1]
	return f, rank - int(f.firstRank)
}

func (d *directory) encode(e *base.Encoder) {
	for _, word := range d.present {
		e.Uint(8, word)
	}
	e.Uint(4, uint64(d.fingerprintSum))
	for _, f := range d.frames {
		e.Uint(2, uint64(f.length))
		e.Uint(1, uint64(f.codec)<<4|uint64(f.blocks))
		e.Uint(4, uint64(f.sum))
	}
}

func decodeDirectory(c *Container, record []byte) (*directory, error) {
	d, dir := base.Decoder{Rest: record}, &directory{}
	for i := range dir.present {
		dir.present[i] = d.Uint(8)
	}
	dir.fingerprintSum = uint32(d.Uint(4))
	dir.frames = make([]frame, len(d.Rest)/directoryEntrySize)
	slots := slices.AppendSeq(make([]Slot, 0, SlotCount), dir.present.All())
	offset, rank := 0, 0
	for i := range dir.frames {
		length, form := d.Uint(2), d.Uint(1)
		f := frame{offset: uint32(offset), length: uint16(length), codec: codec.Codec(form >> 4), blocks: uint8(form & 15)}
		if f.sum = uint32(d.Uint(4)); f.blocks == 0 || f.blocks > codec.MaxFrameBlocks || rank+int(f.blocks) > len(slots) {
			d.Short = true
			break
		}
		f.firstSlot, f.firstRank, f.reach = slots[rank], uint8(rank), uint8(slots[rank+int(f.blocks)-1]-slots[rank])
		dir.frames[i], offset, rank = f, offset+int(f.length), rank+int(f.blocks)
	}
	if d.Short || offset != c.frameBytes || rank != len(slots) || rank != c.Blocks {
		return nil, fmt.Errorf("%w: the directory of container %v disagrees with its row", base.ErrDamaged, c.First)
	}
	return dir, nil
}
