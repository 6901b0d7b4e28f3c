package heap

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// Share returns the id of the block in the given place, if that has the given
// fingerprint, and keeps it from the collector. The place is only a hint: it
// may be empty, swept, or reused for anything.
func (h *Heap) Share(n Number, slot Slot, fp *Fingerprint) (ID, bool) {
	// Mark before looking. Whatever we then see was either there before the
	// mark, which saves it, or is too young to be collected.
	if marks := h.marks.Load(); marks != nil && !marks.revive(n, slot) {
		return 0, false
	}
	h.mu.RLock()
	b := h.open[n]
	h.mu.RUnlock()
	if b != nil {
		return b.First.withSlot(slot), b.Kind == Data && int32(slot) < b.count.Load() && b.fingerprints[slot] == *fp
	}
	c, dir, fingerprints := h.fingerprintsOf(n)
	if fingerprints == nil || !dir.present.Has(slot) {
		return 0, false
	}
	if c.Wounded {
		if f, _ := dir.find(slot); f.codec == codec.Absent {
			return 0, false
		}
	}
	return c.First.withSlot(slot), Fingerprint(fingerprints[dir.present.rank(slot)*fingerprintSize:]) == *fp
}

// EachFingerprint visits the blocks of a container in the table.
func (h *Heap) EachFingerprint(n Number, visit func(Slot, *Fingerprint)) {
	if _, dir, fingerprints := h.fingerprintsOf(n); fingerprints != nil {
		for slot := range dir.present.All() {
			visit(slot, (*Fingerprint)(fingerprints))
			fingerprints = fingerprints[fingerprintSize:]
		}
	}
}

// fingerprintsOf returns nil for what cannot be read: a write then stores its block afresh.
func (h *Heap) fingerprintsOf(n Number) (c Container, dir *directory, fingerprints []byte) {
	c, err := h.container(n)
	if err != nil || !c.Kind.hasFingerprints() || c.Damaged || !h.stripes.Readable(c.Stripe.Segment) {
		return c, nil, nil
	}
	if dir, err = h.directory(&c); err != nil {
		return c, nil, nil
	}
	fingerprints, err = h.fingerprints.Get(c.key(), func() ([]byte, int, error) {
		data, err := h.readChecked(&c, c.frameBytes, c.fingerprintBytes(), dir.fingerprintSum)
		return data, len(data), err
	})
	if err != nil {
		return c, nil, nil
	}
	return c, dir, fingerprints
}

// Weigh returns the stored bytes of some of a container's blocks, with their share of its metadata.
func (h *Heap) Weigh(n Number, slots *SlotSet) (bytes int64, err error) {
	c, err := h.container(n)
	if err != nil || !c.Kind.holdsBlocks() {
		return 0, err
	}
	dir, err := h.directory(&c)
	if err != nil {
		return int64(c.Size() * slots.Len() / c.Blocks), nil //nolint:nilerr // the damage is noted, and an even share will do
	}
	for slot := range slots.All() {
		if f, _ := dir.find(slot); f != nil {
			bytes += int64(base.DivideUp(int(f.length), int(f.blocks)))
		}
	}
	return bytes + int64((c.Size()-c.frameBytes)*slots.Len()/c.Blocks), nil
}
