package engine_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/mode"
)

func (a *array) pin(policy mode.Policy) {
	a.t.Helper()
	tuning := engine.DefaultTuning
	tuning.Mode.Policy = policy
	must(a.t, a.Tune(tuning))
}

func TestWritesToOneBlockKeepTheirOrderAcrossASwitch(t *testing.T) {
	a := running(t, 6, 2)
	id := a.create(1, nil)
	var snapshots []engine.MapID
	for i, policy := range []mode.Policy{mode.Async, mode.Sync, mode.Async, mode.Async, mode.Sync, mode.Async} {
		a.pin(policy)
		a.write(id, 0, files(t, uint64(i), 8*kib))
		a.update(func(txn *engine.Txn) { snapshots = append(snapshots, txn.SnapshotMap(id)) })
	}
	for range 2 {
		for i, snapshot := range snapshots {
			a.expect(snapshot, 0, files(t, uint64(i), 8*kib))
		}
		a.expect(id, 0, files(t, 5, 8*kib))
		a.crash()
		a.open(a.drives[2:]...)
	}
}

func TestStagedWritesAreReadFromTheJournalOfAReadOnlyArray(t *testing.T) {
	a, data := running(t, 4, 2), files(t, 1, 8*kib)
	a.pin(mode.Async)
	id := a.create(1, data)
	a.crash()
	a.open(a.drives[2:]...)
	if status := a.Status(); status.State != engine.ReadOnly {
		t.Fatalf("%+v", status)
	}
	a.expect(id, 512, data[512:7*kib])
}

func TestClonesShareTheCacheAndDeepFramesToo(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, 512*kib)
	id := a.create(1, data)
	must(t, a.Collect(t.Context(), true, nil))
	a.restart()
	a.expect(id, 64*kib, data[64*kib:68*kib])
	a.expect(id, 0, data)
	first := a.Activity()
	for range 10 {
		var clone engine.MapID
		a.update(func(txn *engine.Txn) { clone = txn.CloneMap(id, 2) })
		a.expect(clone, 0, data)
	}
	if all := a.Activity(); all.Misses != first.Misses || all.Cache != first.Cache || all.Cache.LogicalBytes < 512*kib {
		t.Errorf("after one read: %+v; after ten clones: %+v", first, all)
	}
}

func TestOnlySequentialReadsAreReadAhead(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, 2*mib)
	id := a.create(1, data)
	for stride, sequential := range map[int]bool{1: true, 101: false} {
		a.restart()
		for i := range 512 {
			at := i * stride % 512 * 4 * kib
			a.expect(id, int64(at), data[at:][:4*kib])
		}
		if got := a.Activity(); sequential && got.Misses > 64 || !sequential && got.ReadAhead > 64 {
			t.Errorf("with a stride of %d: %+v", stride, got)
		}
	}
}

func TestReadsStuckBehindADriveAreAnsweredFromParity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, data := running(t, 6, 2), files(t, 1, 2*mib)
		id := a.create(1, data)
		a.restart()
		stuck, began := a.drives[0], time.Now()
		stuck.SetFault(simdrive.Hung)
		a.expect(id, 0, data)
		a.write(id, 0, data[:4*kib])
		if waited, m := time.Since(began), a.member(stuck); waited > 10*time.Millisecond || !m.Queue.Slow || m.State != engine.DriveOnline {
			t.Errorf("hosts waited %v of simulated time, and the drive is %+v", waited, m)
		}

		stuck.SetFault(simdrive.Healthy)
		time.Sleep(time.Second)
		if slices.ContainsFunc(a.Drives(), func(m engine.DriveStatus) bool { return m.Queue.Slow }) {
			t.Errorf("it is still avoided: %+v", a.member(stuck))
		}
		a.stop()
	})
}

func TestAScanFillsAnEmptyCacheAndPassesByAFullOne(t *testing.T) {
	const size, step = 6 * mib, 64 * kib // the cache has 1 MiB
	a := formatted(t, tiny(1), 32*mib, 32*mib, 32*mib)
	a.open(a.drives...)
	data := noise(t, 1, size)
	id := a.create(1, data)
	a.restart()
	tuning := engine.DefaultTuning
	tuning.ReadAhead = false
	must(t, a.Tune(tuning))
	missesOf := func(from, to int) int64 {
		before := a.Activity().Misses
		for ; from < to; from += step {
			a.expect(id, int64(from), data[from:][:step])
		}
		return a.Activity().Misses - before
	}
	missesOf(0, 768*kib)
	if misses := missesOf(512*kib, 768*kib); misses > 0 {
		t.Errorf("%d blocks were not kept, though there was room", misses)
	}
	missesOf(768*kib, size)
	if misses := missesOf(size-step, size); misses != step/engine.BlockSize {
		t.Errorf("only %d blocks at the end of a long scan came from the drives again", misses)
	}
}
