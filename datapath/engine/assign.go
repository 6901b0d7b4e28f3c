package engine

import (
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// overlays follows the writes that are in the open commit, and not yet in their maps.
//
// Putting ids into a map costs several cache misses, so a write does that after it has let go of the
// engine's lock. Its range lock keeps other changes to its blocks behind it. Whatever needs whole
// maps to agree with the journal, as a snapshot or a checkpoint does, waits for these writes first.
type overlays struct {
	behind sync.WaitGroup
	// The backlog is charged the most that a write can cost, so that no limit is passed. These are to be given back.
	spareGroups, spareLeaves atomic.Int64
}

// assign maps blocks that the caller has locked to ids in the heap.
func (m *Map) assign(first blockmap.Block, ids []heap.ID) (*commit, error) {
	return m.assignBy(first, ids, func(e *Engine) { e.logSet(m, first, ids) })
}

// assignBy is assign with a record that log appends. That may also fill in the ids.
func (m *Map) assignBy(first blockmap.Block, ids []heap.ID, log func(*Engine)) (*commit, error) {
	if len(ids) == 0 {
		return nothingToCommit, nil
	}
	c, err := m.announce(first, ids, log)
	if err == nil {
		m.overlay(first, ids)
	}
	return c, err
}

func (m *Map) announce(first blockmap.Block, ids []heap.ID, log func(*Engine)) (*commit, error) {
	return m.record(func(e *Engine) {
		log(e)
		e.backlog.Load = e.backlog.Add(blockmap.MostLoad(first, len(ids)))
		e.backlog.references += blockmap.Mapped(ids)
		e.overlays.behind.Add(1)
	})
}

func (m *Map) overlay(first blockmap.Block, ids []heap.ID) {
	o, spare := &m.engine.overlays, blockmap.MostLoad(first, len(ids)).Less(m.blocks.Set(first, ids))
	o.spareGroups.Add(int64(spare.Groups))
	o.spareLeaves.Add(int64(spare.Leaves))
	o.behind.Done()
}

// foldOverlays corrects the backlog for the writes that have reached their maps. It requires e.mu.
func (e *Engine) foldOverlays() {
	o := &e.overlays
	e.backlog.Load = e.backlog.Less(blockmap.Load{Groups: int(o.spareGroups.Swap(0)), Leaves: int(o.spareLeaves.Swap(0))})
}

// awaitOverlays makes the maps and the backlog agree with the journal, for as long as the caller holds e.mu.
func (e *Engine) awaitOverlays() {
	e.overlays.behind.Wait()
	e.foldOverlays()
}
