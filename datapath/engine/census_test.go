package engine_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// heapBytes leaves out the tables, which shrink in whole pages.
func (a *array) heapBytes() int64 {
	s := a.Status()
	return s.StoredBytes - s.TableBytes
}

// frees destroys some maps, and checks what a collection then gives back. A container that keeps a block keeps its whole header.
func (a *array) frees(promised int64, doomed ...engine.MapID) {
	a.t.Helper()
	before := a.heapBytes()
	a.update(func(txn *engine.Txn) {
		for _, id := range doomed {
			txn.DeleteMap(id)
		}
	})
	a.collect()
	if freed := before - a.heapBytes(); freed > promised || freed < promised-promised/50-128 {
		a.t.Errorf("destroying the maps %v freed %d bytes, and the census said %d", doomed, freed, promised)
	}
}

// tangle makes three volumes, one of them a clone. They repeat each other's blocks and their own, between snapshots.
func (a *array) tangle(random *rand.Rand) (volumes []engine.MapID, snapshots map[engine.Owner][]engine.MapID) {
	const blocks, run = 1024, 24
	pool := files(a.t, 1, blocks*engine.BlockSize)
	volumes, snapshots = []engine.MapID{a.create(1, pool[:mib]), a.create(2, nil)}, map[engine.Owner][]engine.MapID{}
	for round := range 4 {
		for i, id := range volumes {
			for range 6 {
				offset := (random.Int64N(3)*600 + random.Int64N(100)) * engine.BlockSize
				a.write(id, offset, pool[random.IntN(blocks-run)*engine.BlockSize:][:run*engine.BlockSize])
			}
			must(a.t, a.volume(id).Unmap(random.Int64N(100)*engine.BlockSize, run*engine.BlockSize, true))
			owner := engine.Owner(i + 1)
			a.update(func(txn *engine.Txn) { snapshots[owner] = append(snapshots[owner], txn.SnapshotMap(id)) })
		}
		if round == 1 {
			a.update(func(txn *engine.Txn) { volumes = append(volumes, txn.CloneMap(snapshots[1][0], 3)) })
		}
	}
	return volumes, snapshots
}

func TestACensusSaysWhatDeletingFrees(t *testing.T) {
	a := formatted(t, tiny(1), equal(4)...)
	a.options.Memory = 4 * mib // so that it takes several passes
	a.open(a.drives...)
	random := rand.New(rand.NewPCG(1, 2))
	volumes, snapshots := a.tangle(random)
	a.collect()
	a.restart()
	if c := a.Census(); !c.Exact || c.LiveBytes != a.heapBytes() || c.Owners[2].SnapshotBytes == 0 || c.Owners[3].SharedBytes == 0 {
		t.Fatalf("of %d bytes, the census is %+v", a.heapBytes(), c)
	}
	var alone int64
	for _, i := range random.Perm(4) {
		promised := a.Census().Maps[uint64(snapshots[1][i])].UniqueBytes
		a.frees(promised, snapshots[1][i])
		alone += promised
	}
	if alone == 0 {
		t.Error("no snapshot held anything")
	}
	a.frees(a.Census().Owners[2].SnapshotBytes, snapshots[2]...)
	a.frees(a.Census().Owners[3].UniqueBytes, append(snapshots[3], volumes[2])...)
	a.frees(a.Census().Owners[1].UniqueBytes, volumes[0])
	a.stopAndCheck(a.drives...)
}

func TestABusyArrayIsMeasuredFromASample(t *testing.T) {
	a := formatted(t, tiny(1), equal(4)...)
	a.options.Memory, a.options.IdleAfter = 8*mib, 300*time.Millisecond
	a.open(a.drives...)
	id, block := a.create(1, noise(t, 1, 4*mib)), make([]byte, engine.BlockSize)
	var snapshot engine.MapID
	a.update(func(txn *engine.Txn) { snapshot = txn.SnapshotMap(id) })
	a.write(id, 0, noise(t, 2, 2*mib))
	written := time.Now()
	a.await("there is a new census", func() bool {
		a.write(id, 8*mib, block)
		return a.Census().At.After(written)
	})
	c := a.Census()
	if held := c.Maps[uint64(snapshot)].UniqueBytes; c.Exact || held < 2*mib*85/100 || held > 2*mib*115/100 {
		t.Errorf("a snapshot that holds 2 MiB is said to hold %d bytes (exact: %t)", held, c.Exact)
	}
}

// A snapshot makes the ledger expect no garbage, and this is too little to bring on a mark.
func TestACensusTellsGarbageFromWhatSnapshotsHold(t *testing.T) {
	a := formatted(t, tiny(1), equal(4)...)
	a.options.Memory, a.options.IdleAfter = 128*mib, 300*time.Millisecond
	a.open(a.drives...)
	id, block := a.create(1, noise(t, 1, 6*mib)), make([]byte, engine.BlockSize)
	a.write(id, 0, noise(t, 2, mib))
	a.update(func(txn *engine.Txn) { txn.SnapshotMap(id) })
	written := time.Now()
	a.await("there is a new census", func() bool {
		a.write(id, 8*mib, block)
		return a.Census().At.After(written)
	})
	if stored := a.heapBytes(); stored < 6*mib || stored > 6*mib+200*kib {
		t.Errorf("6 MiB are alive, and the array says %d bytes", stored)
	}
}
