package engine

import (
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Write stores p, which is at most MaxTransfer long. If durable, it returns
// only when p would survive a power cut together with the loss of Parity drives.
func (m *Map) Write(p []byte, offset int64, durable bool) error {
	return m.WriteIf(nil, p, offset, durable)
}

// WriteIf is Write, unless condition fails. That is asked while no other change
// can touch the blocks, and may read them, which makes a compare-and-write.
func (m *Map) WriteIf(condition func() error, p []byte, offset int64, durable bool) error {
	c, err := m.write(condition, p, offset)
	if err != nil {
		return err
	}
	return finish(c, durable)
}

// BeginWrite is Write, but leaves the wait to the caller.
func (m *Map) BeginWrite(p []byte, offset int64) (Ticket, error) { return m.write(nil, p, offset) }

func (m *Map) write(condition func() error, p []byte, offset int64) (*commit, error) {
	r, err := touched(offset, int64(len(p)), MaxTransfer)
	if err != nil || len(p) == 0 {
		return nothingToCommit, err
	}
	e, size := m.engine, int64(r.to-r.from)*BlockSize
	switch err = e.admit(size); {
	case !errors.Is(err, ErrFull):
	case condition == nil && dedup.IsZero(p):
		return m.remove(offset, int64(len(p)))
	case condition != nil && size <= BlockSize: // a cluster's lock, without which it cannot delete anything
		err = e.admitUpkeep(size)
	}
	if err != nil {
		return nil, err
	}
	staged := false
	c, err := m.change(r, func(t *transfer) (*commit, error) {
		if condition != nil {
			if err := condition(); err != nil {
				return nil, err
			}
		}
		if err := m.gather(t, r, p, offset); err != nil {
			return nil, err
		}
		if staged = e.hold(t, r.from); staged {
			return m.stage(t, r.from)
		}
		return m.store(t, r.from)
	})
	// Room for staged blocks stays promised until a checkpoint: a replay would store them again.
	if !staged || err != nil {
		e.collector.Redeem(size)
	}
	if err == nil && m.owner != Itself {
		e.hostWritten.Add(int64(len(p)))
	}
	return c, err
}

func (e *Engine) admit(size int64) error {
	if e.isHalted.Load() {
		return e.haltedError()
	}
	return e.collector.Admit(size)
}

func (e *Engine) admitUpkeep(size int64) error {
	if e.isHalted.Load() {
		return e.haltedError()
	}
	err := e.collector.AdmitUpkeep()
	if err == nil {
		e.collector.Promise(size)
	}
	return err
}

// change runs apply with the range locked and the collector held off.
func (m *Map) change(r blockRange, apply func(*transfer) (*commit, error)) (*commit, error) {
	if m.snapshot {
		return nil, fmt.Errorf("%w: a snapshot cannot be changed", ErrReadOnly)
	}
	defer m.ranges.unlock(m.ranges.lock(r))
	phase, err := m.enter(r.to - r.from)
	if err != nil {
		return nil, err
	}
	defer m.engine.grace.leave(phase)
	t := transfers.Get().(*transfer)
	defer func() {
		clear(t.blocks)
		t.blocks = t.blocks[:0]
		transfers.Put(t)
	}()
	return apply(t)
}

// gather lists a write's whole blocks in t.blocks.
func (m *Map) gather(t *transfer, r blockRange, p []byte, offset int64) error {
	for block, skip := r.from, int(offset%BlockSize); len(p) > 0; block, skip = block+1, 0 {
		if skip == 0 && len(p) >= BlockSize {
			t.blocks, p = append(t.blocks, p[:BlockSize]), p[BlockSize:]
			continue
		}
		edge, err := m.readEdge(t, block)
		if err != nil {
			return err
		}
		p = p[copy(edge[skip:], p):]
	}
	return nil
}

// store reduces a write's blocks, and records their ids.
func (m *Map) store(t *transfer, first blockmap.Block) (*commit, error) {
	ids := t.ids[:len(t.blocks)]
	if err := m.engine.reducer.Store(t.blocks, ids); err != nil {
		return nil, err
	}
	return m.assign(first, ids)
}

// readEdge appends to t.blocks the present content of a block that is changed only in part.
func (m *Map) readEdge(t *transfer, block blockmap.Block) ([]byte, error) {
	edge := t.edges[min(1, len(t.blocks))][:]
	t.blocks = append(t.blocks, edge)
	if err := m.lookup(block, t.ids[:1], func(int) []byte { return edge }); err != nil {
		return nil, err
	}
	return edge, m.engine.heap.Read(t.ids[:1], edge)
}

// Unmap makes any number of bytes read as zeros, and gives up their space. It works on a full array.
func (m *Map) Unmap(offset, length int64, durable bool) error {
	c, err := m.remove(offset, length)
	if err != nil {
		return err
	}
	return finish(c, durable)
}

func (m *Map) remove(offset, length int64) (*commit, error) {
	r, err := touched(offset, length, MaxMapSize)
	if err != nil || length == 0 {
		return nothingToCommit, err
	}
	if m.engine.isHalted.Load() {
		return nil, m.engine.haltedError()
	}
	if err := m.engine.collector.AdmitRemoval(); err != nil {
		return nil, err
	}
	return m.change(r, func(t *transfer) (*commit, error) { return m.unmap(t, r, offset, offset+length) })
}

func (m *Map) unmap(t *transfer, r blockRange, from, to int64) (*commit, error) {
	// Blocks at either end that keep some of their bytes are rewritten instead.
	edges, whole := make([]blockmap.Block, 0, 2), r
	if from%BlockSize != 0 {
		edges, whole.from = append(edges, r.from), r.from+1
	}
	if to%BlockSize != 0 && whole.from < whole.to {
		edges, whole.to = append(edges, r.to-1), r.to-1
	}
	for _, block := range edges {
		edge, err := m.readEdge(t, block)
		if err != nil {
			return nil, err
		}
		start := int64(block) * BlockSize
		clear(edge[max(0, from-start):min(BlockSize, to-start)])
	}
	var ids [2]heap.ID
	if err := m.engine.reducer.Store(t.blocks, ids[:len(edges)]); err != nil {
		return nil, err
	}
	return m.record(func(e *Engine) {
		for i, block := range edges {
			e.set(m, block, ids[i:i+1])
		}
		if whole.from < whole.to {
			e.clear(m, whole)
		}
	})
}

// record makes edits to the map as one entry in the array's history.
func (m *Map) record(edit func(*Engine)) (*commit, error) {
	return m.engine.record(func() error {
		if m.deleted.Load() {
			return ErrNoSuchMap
		}
		if edit(m.engine); m.owner != Itself {
			m.engine.collector.NoteChange()
		}
		return nil
	})
}
