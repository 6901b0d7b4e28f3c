package engine

import (
	"bytes"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// The engine's journal records. Everything here requires e.mu.
const (
	recordSet       = 1
	recordClear     = 2
	recordCreateMap = 3
	recordDeleteMap = 4
	recordPut       = 5
	recordDelete    = 6
	recordSetRaw    = 7
)

const blockNumberSize = 6

// set maps blocks, and appends the record of it.
func (e *Engine) set(m *Map, first blockmap.Block, ids []heap.ID) {
	e.beginSet(recordSet, m, first, ids)
	for _, id := range ids {
		e.open.records.Uint(8, uint64(id))
	}
	e.open.refersToHeap = true
}

// setRaw is set for staged blocks, whose record has their bytes.
func (e *Engine) setRaw(m *Map, first blockmap.Block, blocks [][]byte, ids []heap.ID) {
	e.beginSet(recordSetRaw, m, first, ids)
	for _, block := range blocks {
		e.open.records.Bytes(block)
	}
	e.backlog.staged += len(blocks)
}

func (e *Engine) beginSet(kind uint64, m *Map, first blockmap.Block, ids []heap.ID) {
	r := &e.open.records
	r.Uint(1, kind)
	r.Uint(8, uint64(m.id))
	r.Uint(blockNumberSize, uint64(first))
	r.Uint(2, uint64(len(ids)))
	e.applySet(m, first, ids)
}

// decodeID takes the next block of a set record.
func (e *Engine) decodeID(kind uint64, d *base.Decoder) heap.ID {
	if kind == recordSet {
		id := heap.ID(d.Uint(8))
		d.Short = d.Short || id.IsProvisional()
		return id
	}
	block := d.Bytes(BlockSize)
	if d.Short {
		return 0
	}
	e.stagedBlocks.Add(1)
	e.collector.Promise(BlockSize)
	return e.staging.Replay(block)
}

func (e *Engine) applySet(m *Map, first blockmap.Block, ids []heap.ID) {
	e.backlog.Load = e.backlog.Add(m.blocks.Set(first, ids))
	e.backlog.references += blockmap.Mapped(ids)
}

// clear unmaps blocks, and appends the record of it.
func (e *Engine) clear(m *Map, blocks blockRange) {
	r := &e.open.records
	r.Uint(1, recordClear)
	r.Uint(8, uint64(m.id))
	r.Uint(blockNumberSize, uint64(blocks.from))
	r.Uint(blockNumberSize, uint64(blocks.to))
	e.applyClear(m, blocks)
}

func (e *Engine) applyClear(m *Map, blocks blockRange) {
	e.backlog.Load = e.backlog.Add(m.blocks.Clear(blocks.from, blocks.to))
}

// apply carries out encoded records: those of a transaction, or of the journal at start-up.
func (e *Engine) apply(records []byte) error {
	for d := (&base.Decoder{Rest: records}); len(d.Rest) > 0; {
		if kind := d.Uint(1); !e.applyRecord(kind, d) || d.Short {
			return fmt.Errorf("%w: a record of kind %d is malformed, or names no map", ErrDamaged, kind)
		}
	}
	return nil
}

func (e *Engine) applyRecord(kind uint64, d *base.Decoder) (ok bool) {
	switch kind {
	case recordPut:
		key := string(d.Sized(2))
		e.catalog.put(key, bytes.Clone(d.Sized(4)))
		return true
	case recordDelete:
		e.catalog.delete(string(d.Sized(2)))
		return true
	case recordCreateMap:
		return e.applyCreate(MapID(d.Uint(8)), MapID(d.Uint(8)), Owner(d.Uint(8)), d.Uint(1) != 0)
	}
	m := e.maps[MapID(d.Uint(8))]
	switch {
	case m == nil:
	case kind == recordSet || kind == recordSetRaw:
		first, ids := blockmap.Block(d.Uint(blockNumberSize)), make([]heap.ID, d.Uint(2))
		for i := range ids {
			ids[i] = e.decodeID(kind, d)
		}
		if ok = !d.Short && first+blockmap.Block(len(ids)) <= blockmap.MaxBlocks; ok {
			e.applySet(m, first, ids)
		}
	case kind == recordClear:
		r := blockRange{blockmap.Block(d.Uint(blockNumberSize)), blockmap.Block(d.Uint(blockNumberSize))}
		if ok = r.from <= r.to && r.to <= blockmap.MaxBlocks; ok {
			e.applyClear(m, r)
		}
	case kind == recordDeleteMap:
		m.deleted.Store(true)
		delete(e.maps, m.id)
		return true
	}
	return ok
}

func (e *Engine) applyCreate(id, sourceID MapID, owner Owner, snapshot bool) bool {
	content, source := blockmap.VersionOf(blockmap.Tree{}), e.maps[sourceID]
	if source != nil {
		content = source.blocks.Freeze()
		e.backlog.references += source.blocks.Merged().Blocks
		if snapshot {
			owner = source.owner
		}
	}
	e.addMap(id, owner, snapshot, content)
	return source != nil || sourceID == 0
}
