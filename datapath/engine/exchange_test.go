package engine_test

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const allBlocks = engine.MaxMapSize / engine.BlockSize

// countingSink counts the changes that it is offered, and the frames that it is put.
type countingSink struct {
	delta.Sink
	offered, put, bytes atomic.Int64
}

func (s *countingSink) Offer(ctx context.Context, changes []delta.Change) ([]bool, error) {
	s.offered.Add(int64(len(changes)))
	return s.Sink.Offer(ctx, changes)
}

func (s *countingSink) Put(ctx context.Context, changes []delta.Change, frames []delta.Frame) error {
	for _, f := range frames {
		s.put.Add(1)
		s.bytes.Add(int64(len(f.Bytes)))
	}
	return s.Sink.Put(ctx, changes, frames)
}

func (a *array) snapshotOf(id engine.MapID) *engine.Map {
	a.update(func(txn *engine.Txn) { id = txn.SnapshotMap(id) })
	return a.volume(id)
}

func carry(t *testing.T, snapshot, base, into *engine.Map) (*countingSink, error) {
	sink := &countingSink{Sink: into.Receiving(allBlocks, func(int64) error { return nil })}
	copier := delta.Copier{Source: snapshot.Since(base, allBlocks), Sink: sink, Workers: 3, Memory: buffer.NewPool(8 * mib), Progress: func(_, _ int64) {}}
	return sink, copier.Run(t.Context(), 0, allBlocks)
}

func TestAnyTwoSnapshotsDifferByExactlyTheirChanges(t *testing.T) {
	from, to := running(t, 4, 1), running(t, 4, 1)
	id, copyID, pool := from.create(1, nil), to.create(1, nil), files(t, 1, mib)
	dice, model := rand.New(rand.NewPCG(1, 2)), map[int64][]byte{}
	type version struct {
		*engine.Map
		blocks map[int64][]byte
	}
	var versions []version
	for round := range 40 {
		for range dice.IntN(4) {
			// Far apart, so that the trees differ in height.
			block := []int64{0, 500, 1 << 17, 1 << 25, allBlocks - 700}[dice.IntN(1+min(4, round/4))] + dice.Int64N(600)
			if count := 1 + dice.Int64N(40); dice.IntN(3) > 0 {
				data := pool[dice.IntN(200)*engine.BlockSize:][:count*engine.BlockSize]
				from.write(id, block*engine.BlockSize, data)
				for i := range count {
					model[block+i] = data[i*engine.BlockSize:][:engine.BlockSize]
				}
				continue
			}
			end := min(allBlocks, block+1<<dice.IntN(30))
			must(t, from.volume(id).Unmap(block*engine.BlockSize, (end-block)*engine.BlockSize, false))
			maps.DeleteFunc(model, func(b int64, _ []byte) bool { return block <= b && b < end })
		}
		versions = append(versions, version{from.snapshotOf(id), maps.Clone(model)})
	}
	var base *engine.Map
	for round, i := range dice.Perm(len(versions)) {
		if round == 20 {
			must(t, from.Collect(t.Context(), true, nil)) // which leaves frames of several blocks
		}
		v := versions[i]
		_, err := carry(t, v.Map, base, to.volume(copyID))
		if must(t, err); to.volume(copyID).WrittenBytes() != int64(len(v.blocks))*engine.BlockSize {
			t.Fatalf("version %d has %d blocks, and its copy %d bytes", i, len(v.blocks), to.volume(copyID).WrittenBytes())
		}
		for block, data := range v.blocks {
			to.expect(copyID, block*engine.BlockSize, data)
		}
		base = v.Map
	}
	to.stopAndCheck(to.drives...)
}

func TestOnlyWhatTheOtherSideLacksIsSentAndThatCompressed(t *testing.T) {
	from, to := running(t, 4, 1), running(t, 4, 1)
	data := files(t, 1, 6*mib)
	id, copyID := from.create(1, data), to.create(1, nil)
	first := from.snapshotOf(id)
	sink, err := carry(t, first, nil, to.volume(copyID))
	if must(t, err); sink.bytes.Load() > int64(len(data))*2/3 {
		t.Errorf("%d bytes were sent of %d", sink.bytes.Load(), len(data))
	}
	from.write(id, mib, noise(t, 2, 40*kib))
	if sink, err = carry(t, from.snapshotOf(id), first, to.volume(copyID)); err != nil || sink.offered.Load() != 10 || sink.put.Load() != 10 {
		t.Errorf("for 10 blocks, %d were offered and %d sent (%v)", sink.offered.Load(), sink.put.Load(), err)
	}
	again := to.create(2, nil)
	if sink, err = carry(t, first, nil, to.volume(again)); err != nil || sink.put.Load() > 0 {
		t.Errorf("%d blocks were sent that it had (%v)", sink.put.Load(), err)
	}
	to.expect(again, 0, data)
}

func TestASinkTakesNoBlockUnderAnothersFingerprint(t *testing.T) {
	a := running(t, 4, 1)
	source := a.snapshotOf(a.create(1, files(t, 1, 8*kib))).Since(nil, 2)
	changes, _, err := source.Changes(t.Context(), 0)
	must(t, err)
	frames, err := source.Frames(t.Context(), changes, make([]byte, 8*kib))
	must(t, err)
	into := a.volume(a.create(2, nil))
	sink := into.Receiving(2, nil)
	wantError(t, into.Receiving(1, nil).Put(t.Context(), changes, frames), delta.ErrMalformed)
	slices.Reverse(frames)
	if err := sink.Put(t.Context(), changes, frames); !errors.Is(err, delta.ErrMalformed) || into.WrittenBytes() != 0 {
		t.Errorf("%d bytes were taken (%v)", into.WrittenBytes(), err)
	}
}
