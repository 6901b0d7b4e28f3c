package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Merge returns once every change so far is in its map's tree, so that WrittenBytes is exact until the next.
func (e *Engine) Merge() error {
	if e.changesInBacklog() > 0 {
		_, err := e.checkpoint()
		return err
	}
	e.checkpointing.Lock() // one that is under way may have them
	defer e.checkpointing.Unlock()
	return nil
}

// Since returns the first so many blocks of a snapshot, less what it shares with another snapshot of any volume. Base may be nil.
func (m *Map) Since(base *Map, blocks int64) delta.Source { return source{m, base, blocks} }

type source struct {
	*Map
	base   *Map
	blocks int64
}

// tree reports false until a checkpoint has taken the snapshot in. It is good only while the caller is inside the grace.
func (m *Map) tree() (blockmap.Tree, bool) {
	if m == nil {
		return blockmap.Tree{}, true
	}
	return m.blocks.Freeze().Tree()
}

func (s source) merge() error {
	if !s.snapshot || s.base != nil && !s.base.snapshot {
		return errors.New("only snapshots can be compared")
	}
	_, merged := s.tree()
	if _, baseMerged := s.base.tree(); merged && baseMerged {
		return nil
	}
	_, err := s.engine.checkpoint()
	return err
}

func (s source) Changes(_ context.Context, from int64) (changes []delta.Change, next int64, _ error) {
	if err := s.merge(); err != nil {
		return nil, 0, err
	}
	defer s.engine.grace.hold()()
	t, merged := s.tree()
	baseline, baseMerged := s.base.tree()
	if !merged || !baseMerged || s.deleted.Load() || s.base != nil && s.base.deleted.Load() {
		return nil, 0, ErrNoSuchMap
	}
	var ids []heap.ID
	var places []int
	end, err := s.engine.forest.Difference(baseline, t, blockmap.Range{From: blockmap.Block(from), To: blockmap.Block(s.blocks)}, func(r blockmap.Range, id heap.ID) bool {
		last := len(changes) - 1
		switch {
		case id == 0 && last >= 0 && changes[last].End() == int64(r.From) && (len(places) == 0 || places[len(places)-1] != last):
			changes[last].Count += int64(r.To - r.From)
			return true
		case len(changes) == delta.MaxChanges:
			return false
		case id != 0:
			ids, places = append(ids, id), append(places, len(changes))
		}
		changes = append(changes, delta.Change{Block: int64(r.From), Count: int64(r.To - r.From)})
		return true
	})
	if err != nil {
		return nil, 0, err
	}
	fingerprints, err := s.engine.heap.Fingerprints(ids)
	for i, place := range places {
		changes[place].Fingerprint = fingerprints[i]
	}
	return changes, int64(end), err
}

func (s source) Frames(_ context.Context, wanted []delta.Change, memory []byte) ([]delta.Frame, error) {
	if err := errors.Join(checkBatch(wanted, s.blocks), s.merge()); err != nil {
		return nil, err
	}
	defer s.engine.grace.hold()()
	if s.deleted.Load() {
		return nil, ErrNoSuchMap
	}
	ids := make([]heap.ID, len(wanted))
	err := eachRun(wanted, func(from, to int) error { return s.Map.blocks.Lookup(blockmap.Block(wanted[from].Block), ids[from:to]) })
	if err != nil {
		return nil, err
	}
	blocks, err := s.engine.heap.ReadFrames(ids, memory)
	frames := make([]delta.Frame, len(blocks))
	for i := range blocks {
		frames[i] = delta.Frame{Codec: blocks[i].Codec, Bytes: blocks[i].Frame}
	}
	return frames, err
}

func checkBatch(changes []delta.Change, blocks int64) error {
	if len(changes) == 0 || len(changes) > delta.MaxBatch {
		return delta.ErrMalformed
	}
	return delta.Check(changes, 0, min(blocks, blockmap.MaxBlocks))
}

// eachRun visits the indexes of changes to neighbouring blocks, one each.
func eachRun(changes []delta.Change, visit func(from, to int) error) (err error) {
	for from, to := 0, 1; from < len(changes) && err == nil; to++ {
		if to == len(changes) || changes[to].Block != changes[to-1].Block+1 {
			err, from = visit(from, to), to
		}
	}
	return err
}

// Receiving returns the first so many blocks of a map as a sink. What it applies is
// durable with the next transaction, which settle is to make.
func (m *Map) Receiving(blocks int64, settle func(before int64) error) delta.Sink {
	return sink{m, blocks, settle}
}

type sink struct {
	*Map
	blocks int64
	settle func(before int64) error
}

func (s sink) Settle(_ context.Context, before int64) error {
	if before < 0 || before > s.blocks {
		return delta.ErrMalformed
	}
	return s.settle(before)
}

func (s sink) Offer(_ context.Context, changes []delta.Change) (lacking []bool, err error) {
	if err := checkBatch(changes, s.blocks); err != nil {
		return nil, err
	}
	var contents []delta.Change
	var fingerprints []heap.Fingerprint
	var places []int
	for i, c := range changes {
		if !c.IsHole() {
			contents, fingerprints, places = append(contents, c), append(fingerprints, c.Fingerprint), append(places, i)
		} else if _, err := s.remove(c.Block*BlockSize, c.Count*BlockSize); err != nil {
			return nil, err
		}
	}
	lacking = make([]bool, len(changes))
	return lacking, s.assignEach(contents, BlockSize, func(ids []heap.ID) error {
		s.engine.reducer.Find(fingerprints, ids)
		for i, id := range ids {
			lacking[places[i]] = id == 0
		}
		return nil
	})
}

func (s sink) Put(_ context.Context, changes []delta.Change, frames []delta.Frame) error {
	if err := checkBatch(changes, s.blocks); err != nil || len(frames) != len(changes) {
		return delta.ErrMalformed
	}
	blocks, size := make([]heap.Block, len(frames)), int64(0)
	for i, f := range frames {
		blocks[i] = heap.Block{Fingerprint: changes[i].Fingerprint, Codec: f.Codec, Frame: f.Bytes}
		size += int64(blocks[i].Size())
	}
	err := s.assignEach(changes, size, func(ids []heap.ID) error { return s.engine.reducer.StoreFramed(blocks, ids) })
	if errors.Is(err, dedup.ErrForged) {
		return fmt.Errorf("%w: %w", delta.ErrMalformed, err)
	}
	return err
}

// assignEach maps scattered blocks to the ids that find gives them, and leaves alone those that get none.
func (s sink) assignEach(changes []delta.Change, room int64, find func([]heap.ID) error) error {
	if len(changes) == 0 {
		return nil
	}
	if err := s.engine.admit(room); err != nil {
		return err
	}
	defer s.engine.collector.Redeem(room)
	all := blockRange{blockmap.Block(changes[0].Block), blockmap.Block(changes[len(changes)-1].End())}
	_, err := s.change(all, func(t *transfer) (*commit, error) {
		ids, found := t.ids[:len(changes)], make([]delta.Change, 0, len(changes))
		if err := find(ids); err != nil {
			return nil, err
		}
		for i, id := range ids {
			if id != 0 {
				ids[len(found)] = id
				found = append(found, changes[i])
			}
		}
		return nil, eachRun(found, func(from, to int) error {
			_, err := s.assign(blockmap.Block(found[from].Block), ids[from:to])
			return err
		})
	})
	return err
}
