package heap

import (
	"crypto/sha256"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Fingerprints returns those of stored blocks, without reading the blocks unless their list is damaged.
func (h *Heap) Fingerprints(ids []ID) ([]Fingerprint, error) {
	// The blocks of an aged map are each in another container, so their lists are awaited together.
	share := max(SlotCount, base.DivideUp(len(ids), fanOut))
	all := make([]Fingerprint, len(ids))
	var readers errgroup.Group
	for from := 0; from < len(ids); from += share {
		readers.Go(func() error { return h.fingerprintsInto(all[from:], ids[from:min(len(ids), from+share)]) })
	}
	return all, readers.Wait()
}

func (h *Heap) fingerprintsInto(into []Fingerprint, ids []ID) error {
	var c Container
	var list *fingerprintList
	for i, id := range ids {
		if h.openFingerprint(id, &into[i]) {
			continue
		}
		if list == nil || c.First != id.First() {
			c, list = h.fingerprintsOf(id.Number())
		}
		if list != nil && c.First == id.First() && list.present.Has(id.Slot()) {
			into[i] = *list.of(id.Slot())
			continue
		}
		block := make([]byte, base.BlockSize)
		if err := h.ReadPages(ids[i:i+1], block, shelf.Background); err != nil {
			return err
		}
		into[i] = sha256.Sum256(block)
	}
	return nil
}

func (h *Heap) openFingerprint(id ID, into *Fingerprint) (found bool) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	b := h.open[id.Number()]
	if found = b != nil && b.First == id.First() && int32(id.Slot()) < b.count.Load(); found {
		*into = b.fingerprints[id.Slot()]
	}
	return found
}

// ReadFrames returns blocks as they are stored, each checked and in its own block of memory, without fingerprints.
// One that is still in memory, or is deep-compressed with its neighbours, is compressed afresh.
func (h *Heap) ReadFrames(ids []ID, memory []byte) ([]Block, error) {
	blocks := make([]Block, len(ids))
	if err := h.read(ids, memory, purpose{urgency: shelf.Background, asStored: blocks}); err != nil {
		return nil, err
	}
	var scratch [codec.Room]byte
	for i, block := range slices.Collect(slices.Chunk(memory[:len(ids)*base.BlockSize], base.BlockSize)) {
		if b := &blocks[i]; b.Frame == nil {
			b.Codec, b.Frame = codec.Fast(scratch[:], block)
			b.Frame = block[:copy(block, b.Frame)]
		}
	}
	return blocks, nil
}
