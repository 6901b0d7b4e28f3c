package heap

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// Block is one encoded block on its way into the heap.
type Block struct {
	Fingerprint Fingerprint
	Codec       codec.Codec
	Frame       []byte
}

// blockOverhead is the most that a block adds to a container beyond its frame.
const blockOverhead = fingerprintSize + directoryEntrySize

// Size returns what the block adds to a container.
func (b *Block) Size() int { return len(b.Frame) + blockOverhead }

// builder is a container that is still in memory. One goroutine at a time adds
// to it. A new container is read meanwhile, without a lock: its slots fill in
// order, one frame each, and those below count never change.
type builder struct {
	Container
	memory       []byte // starts at the container's first byte, and never moves
	present      SlotSet
	frames       [SlotCount]frame
	fingerprints [SlotCount]Fingerprint
	frameCount   int
	count        atomic.Int32

	logged    int // blocks that the journal has, or need not have
	directory *directory
	installed bool
	// newlyWounded is set if the container had all these frames before this move.
	newlyWounded bool
}

func newBuilder(first ID, kind Kind, memory []byte) *builder {
	return &builder{Container: Container{First: first, Kind: kind, Written: time.Now()}, memory: memory}
}

// sizeWith returns at least the sealed size, were one more frame added.
func (b *builder) sizeWith(frameLength int) int {
	return directoryHeaderSize + b.frameBytes + frameLength + (b.Blocks+1)*blockOverhead
}

// append adds a block in the next slot.
func (b *builder) append(block *Block) ID {
	slot := Slot(b.Blocks)
	b.fingerprints[slot] = block.Fingerprint
	b.addFrame([]Slot{slot}, block.Codec, block.Frame)
	return b.First.withSlot(slot)
}

// addFrame adds the blocks of some rising slots, whose fingerprints the caller sets.
func (b *builder) addFrame(slots []Slot, c codec.Codec, data []byte) {
	b.frames[b.frameCount] = frame{
		offset: uint32(b.frameBytes), length: uint16(len(data)), codec: c, blocks: uint8(len(slots)), firstSlot: slots[0], firstRank: uint8(b.Blocks),
		reach: uint8(slots[len(slots)-1] - slots[0]),
	}
	b.frameCount++
	b.frameBytes += copy(b.memory[b.frameBytes:][:len(data)], data)
	for _, slot := range slots {
		b.present.Add(slot)
	}
	b.Blocks += len(slots)
	b.count.Store(int32(b.Blocks))
}

// end fixes the container's size. No frame can follow.
func (b *builder) end() { b.directorySize = directoryHeaderSize + b.frameCount*directoryEntrySize }

// seal ends the container, sums its frames, and puts the fingerprints and the directory after them.
func (b *builder) seal() {
	for i := range b.frameCount {
		f := &b.frames[i]
		f.sum = base.Checksum(uint64(b.First.withSlot(f.firstSlot)), f.of(b.memory))
	}
	e := base.Encoder(b.memory[:b.frameBytes])
	if b.Kind.hasFingerprints() {
		for i := range b.Blocks {
			e.Bytes(b.fingerprints[i][:])
		}
	}
	hooks := b.Hooks()
	for i := range hooks {
		hooks[i] = HookOf(&b.fingerprints[i*b.Blocks/len(hooks)])
	}
	b.directory = &directory{
		present: b.present, fingerprintSum: base.Checksum(uint64(b.First), e[b.frameBytes:]),
		frames: slices.Clone(b.frames[:b.frameCount]),
	}
	start := len(e)
	b.directory.encode(&e)
	b.end()
	b.directorySum = base.Checksum(uint64(b.First), e[start:])
}

func (b *builder) bytes() []byte { return b.memory[:b.Size()] }
