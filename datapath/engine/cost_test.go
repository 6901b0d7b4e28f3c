package engine_test

import (
	"math"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestSparsePebibyteCostsNothing(t *testing.T) {
	const size = 1 << 50
	a, data := running(t, 3, 1), files(t, 1, 8*kib)
	id := a.create(1, data[:4*kib])
	a.write(id, size-4*kib, data[4*kib:])
	a.restart()
	a.expect(id, size-4*kib, data[4*kib:])
	a.expect(id, size/2, make([]byte, 64*kib))
	if s := a.Status(); s.WrittenBytes != 8*kib || s.StoredBytes > 32*kib {
		t.Fatalf("two blocks take %+v", s)
	}
	must(t, a.volume(id).Unmap(0, size, true))
	if a.collect(); a.Status().WrittenBytes != 0 || a.Status().DriveBytesWritten > mib {
		t.Fatalf("after unmapping it all: %+v", a.Status())
	}
}

// costOfCopies returns the requests and the bytes that the drives get for a snapshot, a clone and a
// delete of a map with so many leaves, up to the end of the checkpoint that takes them in.
func costOfCopies(t *testing.T, leaves int64) (requests, bytes int64) {
	a, block := running(t, 4, 1), files(t, 1, 4*kib)
	id := a.create(1, nil)
	for leaf := range leaves {
		must(t, a.volume(id).Write(block, leaf*(2*mib+4*kib), false))
	}
	a.collect()
	a.restart()
	e := a.Engine
	requests, bytes = changes(a.drives), e.Status().DriveBytesWritten
	a.update(func(txn *engine.Txn) { txn.SnapshotMap(id) })
	a.update(func(txn *engine.Txn) { txn.CloneMap(id, 2) })
	a.update(func(txn *engine.Txn) { txn.DeleteMap(id) })
	a.stop()
	return changes(a.drives) - requests, e.Status().DriveBytesWritten - bytes
}

func TestSnapshotCloneAndDeleteCostTheSameAtAnySize(t *testing.T) {
	smallRequests, smallBytes := costOfCopies(t, 1)
	largeRequests, largeBytes := costOfCopies(t, 1000)
	if largeRequests > smallRequests || largeBytes > smallBytes {
		t.Fatalf("1 leaf: %d requests, %d bytes; 1000 leaves: %d, %d", smallRequests, smallBytes, largeRequests, largeBytes)
	}
}

// fewestAllocations is the least of several runs: a checkpoint or a
// garbage collection may fall in any one.
func fewestAllocations(operation func(run int64)) uint64 {
	fewest := uint64(math.MaxUint64)
	var before, after runtime.MemStats
	for run := range int64(allocationRuns) {
		runtime.ReadMemStats(&before)
		operation(run)
		runtime.ReadMemStats(&after)
		fewest = min(fewest, after.Mallocs-before.Mallocs)
	}
	return fewest
}

const allocationRuns = 8

func TestNoAllocationPerBlock(t *testing.T) {
	const blocks = mib / engine.BlockSize
	limit := uint64(blocks / 16)
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		limit = blocks / 2 // the codec borrows from a sync.Pool for each block, and that now drops one item in four
	}
	// A simulated drive allocates for each block that it takes. With units of real size, most writes only fill a batch.
	a := formatted(t, engine.FormatOptions{Parity: 1, UnitSize: 8 * mib, RingSize: 2 * mib}, 1<<30, 1<<30, 1<<30)
	a.options.Memory = 512 * mib
	a.open(a.drives...)
	id, data, into := a.create(1, nil), files(t, 1, allocationRuns*mib), make([]byte, mib)
	write := func(run int64) { must(t, a.volume(id).Write(data[run*mib:][:mib], run*mib, false)) }
	counts := map[string]uint64{"write": fewestAllocations(write), "duplicate write": fewestAllocations(write)}
	a.restart()
	m := a.volume(id)
	counts["read"] = fewestAllocations(func(int64) { must(t, m.Read(into, 0)) })
	for name, count := range counts {
		if count > limit {
			t.Errorf("a %s of %d blocks makes %d allocations", name, blocks, count)
		}
	}
}
