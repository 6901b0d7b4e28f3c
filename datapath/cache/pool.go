package cache

import (
	"math"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

const segmentBlocks = 16

// position is a cache block: its segment, and its place in that.
type position uint32

const nowhere position = math.MaxUint32

// scb is a segment control block.
type scb struct {
	dirty uint16 // a bit for each cache block
	used  [segmentBlocks]uint16
	// overflow is where each block's data goes on, or for a free block, the next free one.
	overflow [segmentBlocks]position
}

const scbSize = int(unsafe.Sizeof(scb{}))

// pool is a shard's segments. Memory is touched only as it is first used.
type pool struct {
	blockSize int
	bytes     []byte // of mapping
	mapping   *buffer.Mapping[byte]
	scbs      []scb // of control
	control   *buffer.Mapping[scb]
	free      position
	untouched position
	taken     int
}

func newPool(segments, blockSize int) pool {
	mapping, control := buffer.Map[byte](segments*segmentBlocks*blockSize), buffer.Map[scb](segments)
	return pool{blockSize: blockSize, bytes: mapping.Items, mapping: mapping, scbs: control.Items, control: control, free: nowhere}
}

func (p *pool) capacity() int { return len(p.scbs) * segmentBlocks }

func (p *pool) blocksFor(size int) int { return base.DivideUp(size, p.blockSize) }

func (p *pool) memory() int { return p.taken * (segmentBlocks*p.blockSize + scbSize) / segmentBlocks }

func (p *pool) at(block position) (*scb, position) {
	return &p.scbs[block/segmentBlocks], block % segmentBlocks
}

// scatter copies data into a new chain, for which there must be room.
func (p *pool) scatter(data []byte, dirty bool) (first position) {
	link := &first
	for len(data) > 0 {
		block := p.take()
		s, i := p.at(block)
		n := copy(p.bytes[int(block)*p.blockSize:][:p.blockSize], data)
		if s.used[i] = uint16(n); dirty {
			s.dirty |= 1 << i
		}
		*link, link, data = block, &s.overflow[i], data[n:]
	}
	*link = nowhere
	return first
}

func (p *pool) take() (block position) {
	p.taken++
	if block = p.free; block == nowhere {
		p.untouched++
		return p.untouched - 1
	}
	s, i := p.at(block)
	p.free = s.overflow[i]
	return block
}

// gather copies a chain into the start of a buffer that can take it.
func (p *pool) gather(block position, into []byte) []byte {
	length := 0
	for block != nowhere {
		s, i := p.at(block)
		length += copy(into[length:], p.bytes[int(block)*p.blockSize:][:s.used[i]])
		block = s.overflow[i]
	}
	return into[:length]
}

// release frees a chain in its order, so that the next is likely to lie as it did.
func (p *pool) release(first position) (wasDirty bool) {
	for block := first; ; {
		s, i := p.at(block)
		wasDirty = s.dirty&(1<<i) != 0
		s.dirty &^= 1 << i
		if p.taken--; s.overflow[i] == nowhere {
			s.overflow[i], p.free = p.free, first
			return wasDirty
		}
		block = s.overflow[i]
	}
}
