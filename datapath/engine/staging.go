package engine

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// arrivals counts the writes that are short enough to be staged, for the switch.
type arrivals struct{ alone, crowded atomic.Int64 }

func (a *arrivals) note(alone bool) {
	if alone {
		a.alone.Add(1)
	} else {
		a.crowded.Add(1)
	}
}

// shareAlone is since its last call.
func (a *arrivals) shareAlone() float64 {
	alone, crowded := a.alone.Swap(0), a.crowded.Swap(0)
	return float64(alone) / float64(max(1, alone+crowded))
}

// hold copies a write's blocks into the staging area, if it is to be async.
// Large writes never are, since they can go to a stripe without passing through
// the journal; nor are zeros, which need no work.
func (e *Engine) hold(t *transfer, first blockmap.Block) (held bool) {
	count := int64(len(t.blocks))
	if count*BlockSize > e.maxStaged {
		return false
	}
	if e.arrivals.note(e.pipeline.changes.Load() == 0); !e.mode.Stages(e.pipeline.inFlight.Load() > 0) || slices.ContainsFunc(t.blocks, dedup.IsZero) || !e.collector.Roomy() {
		return false
	}
	if e.stagedBlocks.Add(count) <= e.stagingLimit {
		t.held, held = e.staging.Hold(t.blocks, uint64(first), t.held[:0])
	}
	if !held {
		e.stagedBlocks.Add(-count)
		e.overflowed.Store(true)
	}
	return held
}

// stage records a write that hold has taken.
func (m *Map) stage(t *transfer, first blockmap.Block) (*commit, error) {
	ids := t.ids[:len(t.blocks)]
	c, err := m.assignBy(first, ids, func(e *Engine) {
		if e.staging.Add(t.held, ids) {
			e.open.fillsBatch = true
		}
		e.logRaw(m, first, t.blocks)
	})
	if err != nil {
		m.engine.staging.Drop(t.held)
		m.engine.stagedBlocks.Add(-int64(len(t.held)))
	}
	return c, err
}

// reductionLoop reduces staged blocks. What fails here is left for a checkpoint to report.
func (e *Engine) reductionLoop(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.reductionDue:
		}
		if e.isHalted.Load() {
			continue
		}
		phase := e.grace.enter()
		more, err := e.staging.ReduceBatch()
		if e.grace.leave(phase); more && err == nil {
			e.reductionDue.raise()
		}
	}
}

// lookup fills in the real ids of consecutive blocks. A block that is still
// staged is copied to its place instead, and keeps its provisional id.
func (m *Map) lookup(first blockmap.Block, ids []heap.ID, place func(i int) []byte) error {
	for {
		if err := m.blocks.Lookup(first, ids); err != nil || m.engine.staging.Resolve(ids, place) {
			return err
		}
		if m.deleted.Load() { // and so no checkpoint gives it the real ids
			return ErrNoSuchMap
		}
	}
}
