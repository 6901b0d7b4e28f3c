package heap

import (
	"unsafe"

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
	c, list := h.fingerprintsOf(n)
	if list == nil || !list.present.Has(slot) || c.Wounded && h.lacks(&c, slot) {
		return 0, false
	}
	return c.First.withSlot(slot), *list.of(slot) == *fp
}

// lacks reports whether a container may have moved without one of its blocks.
func (h *Heap) lacks(c *Container, slot Slot) bool {
	dir, err := h.directory(c)
	if err != nil {
		return true
	}
	f, _ := dir.find(slot)
	return f.codec == codec.Absent
}

// A fingerprintList is a container's. It has its own copy of the slots, which saves a duplicate the way to the directory.
type fingerprintList struct {
	present SlotSet
	byRank  []byte
}

func (l *fingerprintList) of(slot Slot) *Fingerprint {
	return (*Fingerprint)(l.byRank[l.present.Rank(slot)*fingerprintSize:])
}

func (l *fingerprintList) memory() int { return int(unsafe.Sizeof(*l)) + len(l.byRank) }

// EachFingerprint visits the blocks of a container in the table.
func (h *Heap) EachFingerprint(n Number, visit func(Slot, *Fingerprint)) {
	if _, list := h.fingerprintsOf(n); list != nil {
		for slot := range list.present.All() {
			visit(slot, list.of(slot))
		}
	}
}

// fingerprintsOf returns nil for what cannot be read: a write then stores its block afresh.
func (h *Heap) fingerprintsOf(n Number) (Container, *fingerprintList) {
	c, err := h.container(n)
	if err != nil || !c.Kind.hasFingerprints() || c.Damaged || !h.stripes.Readable(c.Stripe.Segment) {
		return c, nil
	}
	list, _ := h.fingerprints.Get(c.key(), func() (*fingerprintList, int, error) {
		dir, err := h.directory(&c)
		if err != nil {
			return nil, 0, err
		}
		list := &fingerprintList{present: dir.present}
		if list.byRank, err = h.readChecked(&c, c.frameBytes, c.fingerprintBytes(), dir.fingerprintSum); err != nil {
			return nil, 0, err
		}
		return list, list.memory(), nil
	})
	return c, list
}
