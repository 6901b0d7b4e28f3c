package engine

import (
	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// A Spot is one block of a drive.
type Spot struct {
	Drive  drive.Drive
	Offset int64
}

// FirstRow takes a checkpoint, and returns the first block of each shard of the
// stripe that holds a map's first block, or else its root page.
func (m *Map) FirstRow(ofRoot bool) (row []Spot, err error) {
	e := m.engine
	if _, err := e.checkpoint(); err != nil {
		return nil, err
	}
	ids := []heap.ID{m.blocks.Merged().Root}
	if !ofRoot {
		if err := m.blocks.Lookup(0, ids); err != nil {
			return nil, err
		}
	}
	var at stripe.Stripe
	for c, err := range e.heap.ContainersIn(ids[0].Number(), ids[0].Number()+1) {
		if at = c.Stripe; err != nil {
			return nil, err
		}
	}
	for _, u := range e.stripes.Segment(at.Segment).Units {
		row = append(row, Spot{crypt.Of(e.shelf.Drive(u.Slot)).Drive, e.shelf.Offset(u) + int64(at.Row)*BlockSize})
	}
	return row, nil
}

// BeginRemoval is the first step of RemoveDrive.
func (e *Engine) BeginRemoval(id string) error {
	_, err := e.beginDrain(id)
	return err
}

// Checkpoints counts those since Open.
func (e *Engine) Checkpoints() int64 { return e.trims.Load() }

// Exposure counts the segments by how many of their drives are missing.
func (e *Engine) Exposure() (counts [MaxParity + 1]int) {
	settled, pinned := e.stripes.Segments(stripe.Heap)
	for _, s := range append(settled, pinned...) {
		counts[(s.Drives()&^e.shelf.Readable()).Len()]++
	}
	return counts
}

// HalfWrite puts a write of the first block in the open commit, and leaves it to finish to put that in the map.
func (m *Map) HalfWrite(block []byte) (finish func(), err error) {
	ids := make([]heap.ID, 1)
	if err = m.engine.reducer.Store([][]byte{block}, ids); err == nil {
		_, err = m.announce(0, ids, func(e *Engine) { e.logSet(m, 0, ids) })
	}
	return func() { m.overlay(0, ids) }, err
}

// Checkpoint takes one.
func (e *Engine) Checkpoint() error {
	_, err := e.checkpoint()
	return err
}
