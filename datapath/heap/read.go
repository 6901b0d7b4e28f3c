package heap

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// recoverFrame corrects data, and the drives, from parity.
func (h *Heap) recoverFrame(container ID, f *frame, from stripe.Extent, data []byte) error {
	right, err := h.stripes.Recover(from, func(candidate []byte) bool { return f.intact(container, candidate) })
	if copy(data, right); err != nil {
		h.noteDamage(container, from.Stripe)
	}
	return err
}

func errDangling(id ID) error { return fmt.Errorf("%w: block %v does not exist", base.ErrLost, id) }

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
	if into == nil {
		return true, nil
	}
	f := &b.frames[id.Slot()]
	return true, codec.Decode(f.codec, into, f.of(b.memory))
}

// locateAll brings the rows and the directories of scattered blocks into their caches.
func (h *Heap) locateAll(ids []ID) {
	var firsts []ID
	for _, id := range ids {
		if id > Lost && !id.IsProvisional() {
			firsts = append(firsts, id.First())
		}
	}
	slices.Sort(firsts)
	firsts = slices.Compact(firsts)
	var next atomic.Int32
	var readers sync.WaitGroup
	for range min(fanOut, len(firsts)) {
		readers.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(firsts); i = int(next.Add(1)) - 1 {
				_, _, _ = h.locate(firsts[i], nil) // the read itself meets any error
			}
		})
	}
	readers.Wait()
}

// locate returns a block's container. If reads is set, it counts there a directory that was not in the cache.
func (h *Heap) locate(id ID, reads *int) (Container, *directory, error) {
	c, err := h.container(id.Number())
	if err != nil {
		return c, nil, err
	}
	if !c.Kind.holdsBlocks() || c.First != id.withSlot(0) {
		return c, nil, errDangling(id)
	}
	dir, err := h.countedDirectory(&c, reads)
	return c, dir, err
}

func (h *Heap) directory(c *Container) (*directory, error) { return h.countedDirectory(c, nil) }

func (h *Heap) countedDirectory(c *Container, reads *int) (*directory, error) {
	return h.directories.Get(c.key(), func() (*directory, int, error) {
		if reads != nil {
			*reads++
		}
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
	err := h.readUnchecked(c.extent(offset, length), data, shelf.Awaited)
	if err == nil {
		err = h.check(c, offset, data, sum)
	}
	return data, err
}

func (h *Heap) readUnchecked(e stripe.Extent, into []byte, urgency shelf.Urgency) error {
	reader := h.stripes.NewReader(urgency)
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
