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
	e.logSet(m, first, ids)
	e.applySet(m, first, ids)
}

func (e *Engine) logSet(m *Map, first blockmap.Block, ids []heap.ID) {
	e.beginSet(recordSet, m, first, len(ids))
	for _, id := range ids {
		e.open.records.Uint(8, uint64(id))
	}
	e.open.refersToHeap = true
}

// logRaw is logSet for staged blocks, whose record has their bytes.
func (e *Engine) logRaw(m *Map, first blockmap.Block, blocks [][]byte) {
	e.beginSet(recordSetRaw, m, first, len(blocks))
	for _, block := range blocks {
		e.open.records.Bytes(block)
	}
	e.backlog.staged += len(blocks)
}

func (e *Engine) beginSet(kind uint64, m *Map, first blockmap.Block, count int) {
	r := &e.open.records
	r.Uint(1, kind)
	r.Uint(8, uint64(m.id))
	r.Uint(blockNumberSize, uint64(first))
	r.Uint(2, uint64(count))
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

// change is one record, decoded. Its slices point into the encoding.
type change struct {
	kind   uint64
	target MapID
	blocks blockRange
	// data is a set record's ids or blocks, or a value of the catalog.
	data []byte
	key  string

	source   MapID
	owner    Owner
	snapshot bool
}

func decodeChange(d *base.Decoder) (c change, ok bool) {
	switch c.kind = d.Uint(1); c.kind {
	case recordPut:
		c.key, c.data = string(d.Sized(2)), d.Sized(4)
	case recordDelete:
		c.key = string(d.Sized(2))
	case recordCreateMap:
		c.target, c.source, c.owner, c.snapshot = MapID(d.Uint(8)), MapID(d.Uint(8)), Owner(d.Uint(8)), d.Uint(1) != 0
	case recordDeleteMap:
		c.target = MapID(d.Uint(8))
	case recordClear:
		c.target, c.blocks = MapID(d.Uint(8)), blockRange{blockmap.Block(d.Uint(blockNumberSize)), blockmap.Block(d.Uint(blockNumberSize))}
	case recordSet, recordSetRaw:
		c.target, c.blocks.from = MapID(d.Uint(8)), blockmap.Block(d.Uint(blockNumberSize))
		count, each := int(d.Uint(2)), 8
		if c.kind == recordSetRaw {
			each = BlockSize
		}
		c.blocks.to, c.data = c.blocks.from+blockmap.Block(count), d.Bytes(count*each)
	default:
		return c, false
	}
	return c, !d.Short && c.blocks.from <= c.blocks.to && c.blocks.to <= blockmap.MaxBlocks
}

// apply carries out encoded records: those of a transaction, or of the journal at start-up.
func (e *Engine) apply(records []byte) error {
	for d := (&base.Decoder{Rest: records}); len(d.Rest) > 0; {
		if c, ok := decodeChange(d); !ok || !e.applyChange(&c) {
			return fmt.Errorf("%w: a record of kind %d is malformed, or names no map", ErrDamaged, c.kind)
		}
	}
	return nil
}

func (e *Engine) applyChange(c *change) bool {
	switch m := e.maps[c.target]; {
	case c.kind == recordPut:
		e.catalog.put(c.key, bytes.Clone(c.data))
	case c.kind == recordDelete:
		e.catalog.delete(c.key)
	case c.kind == recordCreateMap:
		return e.applyCreate(c.target, c.source, c.owner, c.snapshot)
	case m == nil:
		return false
	case c.kind == recordDeleteMap:
		m.deleted.Store(true)
		delete(e.maps, m.id)
		e.accounts.heads.Delete(m.id)
		e.backlog.deleted += m.blocks.Count().Blocks
		e.collector.NoteDeletion()
	case c.kind == recordClear:
		e.applyClear(m, c.blocks)
	default:
		return e.replaySet(m, c)
	}
	return true
}

func (e *Engine) replaySet(m *Map, c *change) bool {
	d, ids := base.Decoder{Rest: c.data}, make([]heap.ID, c.blocks.to-c.blocks.from)
	for i := range ids {
		if c.kind == recordSetRaw {
			ids[i] = e.staging.Replay(d.Bytes(BlockSize))
			e.stagedBlocks.Add(1)
			e.collector.Promise(BlockSize)
		} else if ids[i] = heap.ID(d.Uint(8)); ids[i].IsProvisional() {
			return false
		}
	}
	e.applySet(m, c.blocks.from, ids)
	return true
}

func (e *Engine) applyCreate(id, sourceID MapID, owner Owner, snapshot bool) bool {
	content, source := blockmap.VersionOf(blockmap.Tree{}), e.maps[sourceID]
	if source != nil {
		content = source.blocks.Freeze()
		e.backlog.references, e.backlog.shared = e.backlog.references+source.blocks.Count().Blocks, true
		if snapshot {
			owner = source.owner
			source.noteSnapshot()
		}
	}
	if m := e.addMap(id, owner, snapshot, content); source != nil && source.snapshot && source.owner == owner { // a restore
		m.noteSnapshot()
	}
	e.collector.NoteChange()
	return source != nil || sourceID == 0
}
