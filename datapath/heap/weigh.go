package heap

// Weights is the stored bytes of each slot of a container, with its share of the container's metadata.
type Weights [SlotCount]int32

// Weigh fills in a container's weights, which add up to its size.
func (h *Heap) Weigh(n Number, into *Weights) error {
	*into = Weights{}
	c, err := h.container(n)
	if err != nil || !c.Kind.holdsBlocks() || c.Blocks == 0 {
		return err
	}
	dir, err := h.directory(&c)
	if err != nil {
		for slot := range into {
			into[slot] = int32(c.Size() / c.Blocks)
		}
		return nil // the damage is noted, and an even share will do
	}
	// share deals out bytes so that none is lost to rounding.
	share := func(bytes, i, among int) int32 { return int32(bytes*(i+1)/among - bytes*i/among) }
	for slot := range dir.present.All() {
		f, position := dir.find(slot)
		into[slot] = share(int(f.length), position, int(f.blocks)) + share(c.Size()-c.frameBytes, int(f.firstRank)+position, c.Blocks)
	}
	return nil
}

// Unplaced counts what has been appended and is not in the table yet, and so not in Totals.
func (h *Heap) Unplaced() (t Totals) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, b := range h.open {
		if count := int64(b.count.Load()); count > 0 {
			last := &b.frames[count-1]
			t.Bytes, t.Blocks = t.Bytes+int64(last.offset)+int64(last.length)+count*blockOverhead, t.Blocks+count
		}
	}
	return t
}
