package engine_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// fill writes noise from the start of a map until the array refuses it, and returns what it took.
// While a slow collector has not spoken, that may go beyond the usable size, into the collector's tenth.
func (a *array) fill(id engine.MapID, seed uint64) []byte {
	const step = 128 * kib
	data := noise(a.t, seed, int(a.Status().UsableBytes*5/4/step+8)*step)
	for at := 0; at < len(data); at += step {
		err := a.volume(id).Write(data[at:][:step], int64(at), true)
		if errors.Is(err, engine.ErrFull) {
			return data[:at]
		}
		must(a.t, err)
	}
	a.t.Fatalf("the array took %d bytes, and is %+v", len(data), a.Status())
	return nil
}

func units(counts ...int64) (sizes []int64) {
	for _, count := range counts {
		sizes = append(sizes, firstUnit+count*unitSize)
	}
	return sizes
}

func TestMixedSizesGiveTheirCapacity(t *testing.T) {
	const gib = 1 << 30
	for _, c := range []struct {
		parity int
		sizes  []int64 // in GiB
		data   int64
	}{
		{2, []int64{8, 8, 8, 8, 8, 8}, 4 * 8},
		{2, []int64{8, 8, 16, 16, 16, 16}, 4*8 + 2*8},
		{1, []int64{8, 16, 24, 24}, 3*8 + 2*8 + 8},
		{1, []int64{8, 8, 80}, 2 * 8}, // the rest of the large drive has no partner
	} {
		for i := range c.sizes {
			c.sizes[i] *= gib
		}
		a := formatted(t, engine.FormatOptions{Parity: c.parity, UnitSize: mib, RingSize: ringSize, NoRebuildRoom: true}, c.sizes...)
		a.open(a.drives...)
		// A tenth is kept for the collector, and a little for the reserve.
		if share := float64(a.Status().UsableBytes) / float64(c.data*gib); share < 0.88 || share > 0.90 {
			t.Errorf("%+v: %.3f of that is usable", c, share)
		}
	}
}

func TestMixedSizesCanBeFilled(t *testing.T) {
	a := formatted(t, tiny(1), units(32, 32, 80, 80)...)
	a.open(a.drives...)
	id := a.create(1, nil)
	data := a.fill(id, 1)
	const smallDrivesAlone = 3 * 32 * unitSize
	if s := a.Status(); len(data) <= smallDrivesAlone*9/10 || s.StoredBytes < s.UsableBytes*95/100 {
		t.Fatalf("full after %d bytes: %+v", len(data), s)
	}
	a.expect(id, 0, data)
}

func TestFullArrayRefusesAndRecovers(t *testing.T) {
	a := running(t, 4, 2)
	id := a.create(1, nil)
	data := a.fill(id, 1)
	size, half := int64(len(data)), len(data)/2
	if s := a.Status(); !s.Full || s.State != engine.Healthy {
		t.Fatalf("the array is %+v", s)
	}
	wantError(t, a.Update(func(txn *engine.Txn) error { txn.SnapshotMap(id); return nil }), engine.ErrFull)
	a.expect(id, size, make([]byte, 128*kib)) // the refused write left no trace

	a.crash()
	a.open(a.drives...)
	a.expect(id, 0, data)
	must(t, a.volume(id).Unmap(0, int64(half), true))
	more := noise(t, 2, half*3/4)
	if a.write(id, size, more); a.Status().Full {
		t.Fatal("the array still says that it is full")
	}
	a.expect(id, 0, slices.Concat(make([]byte, half), data[half:], more))

	a.fill(a.create(2, nil), 3)
	a.update(func(txn *engine.Txn) { txn.DeleteMap(id) })
	a.create(3, noise(t, 4, half))
	a.stopAndCheck(a.drives...)
}

func TestUsage(t *testing.T) {
	a := running(t, 4, 1)
	own, common := noise(t, 1, 100*engine.BlockSize), noise(t, 2, 200*engine.BlockSize)
	first := a.create(1, slices.Concat(own, common, own)) // a block counts once
	second := a.create(2, slices.Concat(common, noise(t, 3, 50*engine.BlockSize)))
	expect := func(owner engine.Owner, uniqueBlocks, sharedBlocks int64) {
		t.Helper()
		// Fingerprints, directories and the pages of these maps come to less than this much a block.
		const overhead = 96
		near := func(bytes, blocks int64) bool {
			return bytes >= blocks*engine.BlockSize && bytes <= blocks*(engine.BlockSize+overhead)
		}
		if u, known := a.Usage(owner); !known || !near(u.UniqueBytes, uniqueBlocks) || !near(u.SharedBytes, sharedBlocks) {
			t.Fatalf("owner %d has %+v (known: %t), want %d and %d blocks", owner, u, known, uniqueBlocks, sharedBlocks)
		}
	}
	a.collect()
	expect(1, 100, 200)
	expect(2, 50, 200)

	// What only a snapshot holds is still its volume's.
	a.update(func(txn *engine.Txn) { txn.SnapshotMap(first) })
	a.write(first, 0, noise(t, 4, 500*engine.BlockSize))
	a.collect()
	a.restart()
	expect(1, 600, 200)

	// Unique bytes are what a delete frees, but for the header of each container.
	promised, _ := a.Usage(2)
	before := a.Status().StoredBytes
	a.update(func(txn *engine.Txn) { txn.DeleteMap(second) })
	a.collect()
	if freed := before - a.Status().StoredBytes; max(freed-promised.UniqueBytes, promised.UniqueBytes-freed) > 512 {
		t.Errorf("the delete freed %d bytes of %+v", freed, promised)
	}
	expect(1, 800, 0)
	if u, known := a.Usage(2); known {
		t.Errorf("the deleted owner has %+v", u)
	}
}

func TestDuplicatesAreFoundAfterRestart(t *testing.T) { synctest.Test(t, copyAfterRestart) }

func copyAfterRestart(t *testing.T) {
	a, data := running(t, 4, 1), noise(t, 1, 4*mib)
	a.create(1, data)
	a.restart()
	synctest.Wait() // the sampled index loads in the background
	before := a.Status().StoredBytes
	second := a.create(2, data)
	a.restart()
	// One block in 64 is sampled, and only those before the first sample may be missed.
	if grown := a.Status().StoredBytes - before; grown > 80*engine.BlockSize {
		t.Fatalf("a copy of %d bytes took %d", len(data), grown)
	}
	a.expect(second, 0, data)
}
