package heap

import (
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

const (
	// maxGap is how many unwanted bytes are read to save a request.
	maxGap = 2 * base.BlockSize
	// roundSize is about the most that one read has in flight.
	roundSize = 1 << 20
)

// plan turns a list of blocks into few drive reads: neighbouring frames, which
// is what blocks written together are, share one extent.
type plan struct {
	heap    *Heap
	extents []stripe.Extent
	wants   []want
	size    int

	// The container of the last block, which is likely that of the next.
	container Container
	directory *directory

	// The last frame of several blocks that was decoded.
	unpacked   [codec.MaxFrameBlocks * base.BlockSize]byte
	unpackedOf *frame
}

type want struct {
	id       ID
	frame    *frame
	position int // of the block in the frame
	extent   int
	offset   int // of the frame in its stripe
	into     []byte
}

// Read fills into with the given blocks, each checked. The caller keeps the
// collector from releasing segments meanwhile.
func (h *Heap) Read(ids []ID, into []byte) (err error) {
	p, ok := h.plans.Get().(*plan)
	if !ok {
		p = &plan{heap: h}
	}
	for i := 0; i < len(ids) && err == nil; i++ {
		if err = p.add(ids[i], into[i*base.BlockSize:][:base.BlockSize]); err == nil && p.size >= roundSize {
			err = p.run()
		}
	}
	if err == nil {
		err = p.run()
	}
	p.reset()
	p.directory, p.unpackedOf = nil, nil
	h.plans.Put(p)
	return err
}

func (p *plan) reset() {
	clear(p.wants)
	p.extents, p.wants, p.size = p.extents[:0], p.wants[:0], 0
}

func (p *plan) add(id ID, into []byte) (err error) {
	if id == 0 {
		clear(into)
		return nil
	}
	if p.directory == nil || p.container.First != id.withSlot(0) {
		if found, err := p.heap.readOpen(id, into); found {
			return err
		}
		if p.container, p.directory, err = p.heap.locate(id); err != nil {
			return err
		}
	}
	f, position := p.directory.find(id.Slot())
	if f == nil {
		return errDangling(id)
	}
	wanted := p.container.extent(int(f.offset), int(f.length))
	p.cover(wanted)
	p.wants = append(p.wants, want{id, f, position, len(p.extents) - 1, wanted.Offset, into})
	return nil
}

// cover makes the last extent include the wanted one.
func (p *plan) cover(wanted stripe.Extent) {
	if len(p.extents) > 0 {
		last := &p.extents[len(p.extents)-1]
		if last.Stripe == wanted.Stripe && last.Offset <= wanted.Offset && wanted.Offset <= last.Offset+last.Length+maxGap {
			growth := max(0, wanted.Offset+wanted.Length-last.Offset-last.Length)
			last.Length, p.size = last.Length+growth, p.size+growth
			return
		}
	}
	p.extents, p.size = append(p.extents, wanted), p.size+wanted.Length+base.BlockSize
}

func (p *plan) run() error {
	if len(p.wants) == 0 {
		return nil
	}
	defer p.reset()
	reader := p.heap.stripes.NewReader()
	defer reader.Release()
	for _, e := range p.extents {
		if err := reader.Add(e); err != nil {
			return err
		}
	}
	reader.Run()
	for i := range p.wants {
		w := &p.wants[i]
		e := p.extents[w.extent]
		at := w.offset - e.Offset
		if err := p.deliver(w, e.Part(at, int(w.frame.length)), reader.Bytes(w.extent)[at:][:w.frame.length]); err != nil {
			return fmt.Errorf("block %v: %w", w.id, err)
		}
	}
	return nil
}

func (p *plan) deliver(w *want, from stripe.Extent, data []byte) error {
	f := w.frame
	if f != p.unpackedOf {
		if !f.intact(w.id, data) {
			if err := p.heap.recoverFrame(w.id, f, from, data); err != nil {
				return err
			}
		}
		if f.blocks == 1 {
			return codec.Decode(f.codec, w.into, data)
		}
		if err := codec.Decode(f.codec, p.unpacked[:int(f.blocks)*base.BlockSize], data); err != nil {
			return err
		}
		p.unpackedOf = f
	}
	copy(w.into, p.unpacked[w.position*base.BlockSize:])
	return nil
}

// recoverFrame corrects data, and the drives, from parity.
func (h *Heap) recoverFrame(container ID, f *frame, from stripe.Extent, data []byte) error {
	right, err := h.stripes.Recover(from, func(candidate []byte) bool { return f.intact(container, candidate) })
	if copy(data, right); err != nil {
		h.noteDamage(container, from.Stripe)
	}
	return err
}

func (h *Heap) noteDamage(id ID, at stripe.Stripe) {
	h.changing.Lock()
	defer h.changing.Unlock()
	if c, err := h.container(id.Number()); err == nil && c.Stripe == at && !c.damaged {
		c.damaged = true
		_ = h.setRow(&c) // its page was read just now
	}
}

func errDangling(id ID) error { return fmt.Errorf("%w: block %v does not exist", base.ErrDamaged, id) }

// readOpen serves a block whose container is still in memory.
func (h *Heap) readOpen(id ID, into []byte) (found bool, err error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	b := h.open[id.Number()]
	if b == nil {
		return false, nil
	}
	if b.First != id.withSlot(0) || int32(id.Slot()) >= b.count.Load() {
		return true, errDangling(id)
	}
	f := &b.frames[id.Slot()]
	return true, codec.Decode(f.codec, into, f.of(b.memory))
}

func (h *Heap) locate(id ID) (Container, *directory, error) {
	c, err := h.container(id.Number())
	if err != nil {
		return c, nil, err
	}
	if c.Kind == free || c.First != id.withSlot(0) {
		return c, nil, errDangling(id)
	}
	dir, err := h.directory(&c)
	return c, dir, err
}

func (h *Heap) directory(c *Container) (*directory, error) {
	return h.directories.Get(c.key(), func() (*directory, int, error) {
		record, err := h.readChecked(c, c.frameBytes+c.fingerprintBytes(), c.directorySize, c.directorySum)
		if err != nil {
			return nil, 0, err
		}
		dir, err := decodeDirectory(c, record)
		if err != nil {
			return nil, 0, err
		}
		return dir, dir.memory(), nil
	})
}

// readChecked returns a part of a container that has the given checksum.
func (h *Heap) readChecked(c *Container, offset, length int, sum uint32) ([]byte, error) {
	data := make([]byte, length)
	err := h.readUnchecked(c.extent(offset, length), data)
	if err == nil {
		err = h.check(c, offset, data, sum)
	}
	return data, err
}

func (h *Heap) readUnchecked(e stripe.Extent, into []byte) error {
	reader := h.stripes.NewReader()
	defer reader.Release()
	if err := reader.Add(e); err != nil {
		return err
	}
	reader.Run()
	copy(into, reader.Bytes(0))
	return nil
}

// check verifies a part of a container that was read, and corrects it if need be.
func (h *Heap) check(c *Container, offset int, data []byte, sum uint32) error {
	seed := uint64(c.First)
	if base.Checksum(seed, data) == sum {
		return nil
	}
	right, err := h.stripes.Recover(c.extent(offset, len(data)), func(candidate []byte) bool { return base.Checksum(seed, candidate) == sum })
	if err != nil {
		h.noteDamage(c.First, c.Stripe)
		return fmt.Errorf("container %v: %w", c.First, err)
	}
	copy(data, right)
	return nil
}
