package heap

import (
	"fmt"
	"slices"

	"github.com/minio/sha256-simd"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Mover rewrites containers without their dead blocks. It is the one tool
// behind compaction, rebuild, evacuation and deep compression. One goroutine owns it.
type Mover struct {
	heap     *Heap
	from, to []byte
	unpacked []byte
	packed   []byte
}

// NewMover returns a mover with its own working memory.
func (h *Heap) NewMover() *Mover {
	return &Mover{
		heap: h, from: make([]byte, h.containerLimit()), to: make([]byte, h.containerLimit()),
		unpacked: make([]byte, codec.MaxFrameBlocks*base.BlockSize),
	}
}

// source is a container that has been read.
type source struct {
	*Container
	*directory
	bytes []byte
	slots []Slot // by rank
}

func (s *source) slotsOf(f *frame) []Slot { return s.slots[f.firstRank:][:f.blocks] }

func (s *source) fingerprint(slot Slot) Fingerprint {
	return Fingerprint(s.bytes[s.frameBytes+s.present.rank(slot)*fingerprintSize:])
}

// load reads a container whole, and checks all of it but the frames.
func (m *Mover) load(c *Container) (*source, error) {
	if c.Size() > len(m.from) {
		return nil, fmt.Errorf("%w: container %v is too large", base.ErrDamaged, c.First)
	}
	s := &source{Container: c, bytes: m.from[:c.Size()]}
	record := s.bytes[c.Size()-c.directorySize:]
	err := m.heap.readUnchecked(c.extent(0, c.Size()), s.bytes, shelf.Background)
	if err == nil {
		err = m.heap.check(c, c.Size()-c.directorySize, record, c.directorySum)
	}
	if err == nil {
		s.directory, err = decodeDirectory(c, record)
	}
	if err != nil {
		return nil, err
	}
	s.slots = slices.Collect(s.present.All())
	return s, m.heap.check(c, c.frameBytes, s.bytes[c.frameBytes:][:c.fingerprintBytes()], s.fingerprintSum)
}

// checkFrame makes sure that a frame of a loaded container is right.
func (m *Mover) checkFrame(s *source, f *frame) error {
	if f.intact(s.First, f.of(s.bytes)) {
		return nil
	}
	if err := m.heap.recoverFrame(s.First, f, s.extent(int(f.offset), int(f.length)), f.of(s.bytes)); err != nil {
		return fmt.Errorf("block %v: %w", s.First.withSlot(f.firstSlot), err)
	}
	return nil
}

// Move rewrites a container with only its marked blocks, or frees it if it has
// none. The table follows by the time FlushMoves returns. A container with a
// live block that cannot be read stays where it is, in case its drives return.
func (m *Mover) Move(c *Container, marks *Marks, deep bool) error {
	keep := marks.condemn(c.First.Number())
	if keep == (SlotSet{}) {
		return m.heap.release(c)
	}
	s, err := m.load(c)
	if err != nil {
		return err
	}
	r := rewrite{Mover: m, source: s, keep: &keep, deep: deep && c.Kind == Data, out: newBuilder(c.First, c.Kind, m.to)}
	for i := range s.frames {
		if err := r.take(&s.frames[i]); err != nil {
			return err
		}
	}
	if r.packRun(); r.out.Blocks == 0 {
		return m.heap.release(c)
	}
	if r.deep {
		r.out.Kind = DeepData
	}
	r.out.Written, r.out.edition = c.Written, c.edition+1
	r.out.seal()
	return m.heap.moved.add(r.out)
}

// FlushMoves returns once every move so far is durable and in the table. If it
// fails, some moves are forgotten, and those containers are still where they were.
func (h *Heap) FlushMoves() error {
	defer h.moved.dropStuck()
	return wait(h.moved.flush())
}

func (h *Heap) release(c *Container) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	return h.setRow(&Container{First: c.First})
}

// rewrite is one move in progress. A container never grows: new frames are used only where they are smaller.
type rewrite struct {
	*Mover
	*source
	keep *SlotSet
	deep bool
	out  *builder

	run      []*frame // neighbours that wait to be compressed together
	runSlots []Slot   // the live ones
}

func (r *rewrite) take(f *frame) error {
	alive := 0
	for _, slot := range r.slotsOf(f) {
		if r.keep.Has(slot) {
			alive++
		}
	}
	if alive == 0 {
		return nil
	}
	if err := r.checkFrame(r.source, f); err != nil {
		return err
	}
	if alive == int(f.blocks) && (!r.deep || isVerbatim(r.fingerprint(f.firstSlot))) {
		r.packRun()
		r.emit(r.slotsOf(f), f.codec, f.of(r.bytes))
		return nil
	}
	if len(r.runSlots)+int(f.blocks) > codec.MaxFrameBlocks {
		r.packRun()
	}
	if err := r.extendRun(f); err != nil {
		return err
	}
	if !r.deep {
		r.packRun()
	}
	return nil
}

// extendRun decodes a frame after the run's blocks, and closes up its dead ones.
func (r *rewrite) extendRun(f *frame) error {
	blocks := r.unpacked[len(r.runSlots)*base.BlockSize:][:int(f.blocks)*base.BlockSize]
	if err := codec.Decode(f.codec, blocks, f.of(r.bytes)); err != nil {
		return err
	}
	for i, slot := range r.slotsOf(f) {
		if r.keep.Has(slot) {
			copy(r.unpacked[len(r.runSlots)*base.BlockSize:], blocks[i*base.BlockSize:][:base.BlockSize])
			r.runSlots = append(r.runSlots, slot)
		}
	}
	r.run = append(r.run, f)
	return nil
}

func (r *rewrite) packRun() {
	if len(r.run) == 0 {
		return
	}
	before := 0
	for _, f := range r.run {
		before += int(f.length)
	}
	r.packed = codec.Deep(r.packed, r.unpacked[:len(r.runSlots)*base.BlockSize])
	// Joining frames makes each read decode more, which a small saving does not pay for.
	if len(r.packed) <= before-codec.MinSaving*(len(r.run)-1) {
		r.emit(r.runSlots, codec.Zstd, r.packed)
	} else {
		for _, f := range r.run {
			r.emit(r.slotsOf(f), f.codec, f.of(r.bytes))
		}
	}
	r.run, r.runSlots = r.run[:0], r.runSlots[:0]
}

func (r *rewrite) emit(slots []Slot, c codec.Codec, data []byte) {
	if r.Kind.hasFingerprints() {
		for i, slot := range slots {
			r.out.fingerprints[r.out.Blocks+i] = r.fingerprint(slot)
		}
	}
	r.out.addFrame(slots, c, data)
}

// Verify reads a container from the drives, and returns the slots whose blocks
// decode and match their fingerprints.
func (m *Mover) Verify(c *Container) (sound SlotSet, err error) {
	s, err := m.load(c)
	if err != nil {
		return sound, err
	}
	for i := range s.frames {
		f := &s.frames[i]
		blocks := m.unpacked[:int(f.blocks)*base.BlockSize]
		if m.checkFrame(s, f) != nil || codec.Decode(f.codec, blocks, f.of(s.bytes)) != nil {
			continue
		}
		for j, slot := range s.slotsOf(f) {
			if !c.Kind.hasFingerprints() || isVerbatim(s.fingerprint(slot)) || sha256.Sum256(blocks[j*base.BlockSize:][:base.BlockSize]) == s.fingerprint(slot) {
				sound.Add(slot)
			}
		}
	}
	return sound, nil
}
