package engine

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Copy makes whole blocks the same as another map's, or this one's, by copying
// their ids: it reads and stores no data. Length is at most MaxTransfer.
func (m *Map) Copy(source *Map, sourceOffset, offset, length int64, durable bool) error {
	from, err := touched(sourceOffset, length, MaxTransfer)
	if err != nil || length == 0 {
		return err
	}
	r, err := touched(offset, length, MaxTransfer)
	if err != nil || (sourceOffset|offset|length)%BlockSize != 0 {
		return fmt.Errorf("%d bytes from %d to %d are not whole blocks within the limits", length, sourceOffset, offset)
	}
	e := m.engine
	if err := e.admit(BlockSize); err != nil { // for the map's pages
		return err
	}
	c, err := m.change(r, func(t *transfer) (*commit, error) {
		ids := t.ids[:r.to-r.from]
		if err := source.reducedIDs(from.from, ids, t.edges[0][:]); err != nil {
			return nil, err
		}
		if err := e.checkReadable(ids); err != nil {
			return nil, err
		}
		e.heap.Keep(ids) // the source may let go of them before we record them
		if blockmap.Mapped(ids) == 0 {
			return m.record(func(e *Engine) { e.clear(m, r) })
		}
		return m.assign(r.from, ids)
	})
	if e.collector.Redeem(BlockSize); err != nil {
		return err
	}
	return finish(c, durable)
}

// reducedIDs is lookup, but has any staged block reduced first. The caller is inside the grace.
func (m *Map) reducedIDs(first blockmap.Block, ids []heap.ID, scratch []byte) error {
	for !m.deleted.Load() {
		err := m.lookup(first, ids, func(int) []byte { return scratch })
		if err != nil || !slices.ContainsFunc(ids, heap.ID.IsProvisional) {
			return err
		}
		if err := m.engine.staging.Drain(m.engine.staging.End()); err != nil {
			return err
		}
	}
	return ErrNoSuchMap
}
