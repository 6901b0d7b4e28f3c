package engine_test

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// A host writes n to one map and then to the other, so at any instant the first is level or one ahead.
func TestGroupSnapshotIsOfOneInstant(t *testing.T) {
	a := running(t, 3, 1)
	ids := []engine.MapID{a.create(1, nil), a.create(2, nil)}
	volumes := []*engine.Map{a.volume(ids[0]), a.volume(ids[1])}
	var host sync.WaitGroup
	var stop atomic.Bool
	wrote := make(chan struct{})
	halt := func() { stop.Store(true); host.Wait() }
	defer halt()
	host.Go(func() {
		defer close(wrote)
		sector := make([]byte, engine.SectorSize)
		for n := uint64(1); !stop.Load(); n++ {
			binary.LittleEndian.PutUint64(sector, n)
			if err := errors.Join(volumes[0].Write(sector, 0, false), volumes[1].Write(sector, 0, false)); err != nil {
				t.Error(err)
				return
			}
			select {
			case wrote <- struct{}{}:
			default:
			}
		}
	})
	groups := make([][2]engine.MapID, 20)
	for i := range groups {
		a.update(func(txn *engine.Txn) {
			groups[i][0] = txn.SnapshotMap(ids[0])
			<-wrote // the host goes on between the two
			<-wrote
			groups[i][1] = txn.SnapshotMap(ids[1])
		})
	}
	halt()

	count := func(id engine.MapID) uint64 {
		sector := make([]byte, engine.SectorSize)
		must(t, a.volume(id).Read(sector, 0))
		return binary.LittleEndian.Uint64(sector)
	}
	for range 2 {
		var last uint64
		for _, group := range groups {
			first, second := count(group[0]), count(group[1])
			if first-second > 1 || first <= last {
				t.Fatalf("a group has writes %d and %d, after one with %d", first, second, last)
			}
			last = first
		}
		a.crash()
		a.open(a.drives...)
	}
}

func TestFailedUpdateAppliesNothing(t *testing.T) {
	a := running(t, 3, 1)
	kept := a.create(1, nil)
	a.update(func(txn *engine.Txn) { txn.Put("key", []byte("before")) })
	var made engine.MapID
	wantError(t, a.Update(func(txn *engine.Txn) error {
		txn.Put("key", []byte("after"))
		made = txn.CreateMap(2)
		txn.DeleteMap(kept)
		txn.SnapshotMap(999)
		return nil
	}), engine.ErrNoSuchMap)
	a.volume(kept)
	_, err := a.Map(made)
	if wantError(t, err, engine.ErrNoSuchMap); string(maps.Collect(a.Scan(""))["key"]) != "before" {
		t.Fatal("the catalog changed")
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	a, data := running(t, 3, 1), files(t, 1, 8*kib)
	id := a.create(1, data)
	m := a.volume(id)
	for _, c := range []struct{ offset, length int64 }{
		{-512, 512}, {1, 512}, {0, 511}, {engine.MaxMapSize, 512}, {1<<63 - 512, 1024}, {0, engine.MaxTransfer + 512},
	} {
		p := make([]byte, c.length)
		wantMention(t, m.Read(p, c.offset), "limits")
		wantMention(t, m.Write(p, c.offset, true), "limits")
	}
	wantMention(t, m.Unmap(0, -512, true), "limits")

	var snapshot engine.MapID
	a.update(func(txn *engine.Txn) { snapshot = txn.SnapshotMap(id); txn.DeleteMap(id) })
	wantError(t, a.volume(snapshot).Write(data, 4*kib, true), engine.ErrReadOnly)
	wantError(t, a.volume(snapshot).Unmap(0, 4*kib, true), engine.ErrReadOnly)
	wantError(t, m.Read(make([]byte, 512), 0), engine.ErrNoSuchMap)
	a.expect(snapshot, 0, data)
}

type run struct{ from, to int64 }

// mappedRuns walks a whole map with Extent, in few calls.
func mappedRuns(t *testing.T, m *engine.Map) (runs []run) {
	for at, calls := int64(0), 0; at < engine.MaxMapSize; calls++ {
		length, mapped, err := m.Extent(at, engine.MaxMapSize-at)
		if err != nil || length <= 0 || calls > 50 {
			t.Fatalf("call %d, at %d: %d bytes, %v", calls, at, length, err)
		}
		if last := len(runs) - 1; mapped && last >= 0 && runs[last].to == at {
			runs[last].to += length
		} else if mapped {
			runs = append(runs, run{at, at + length})
		}
		at += length
	}
	return runs
}

func TestExtent(t *testing.T) {
	a := running(t, 3, 1)
	id := a.create(1, files(t, 1, 64*kib))
	a.write(id, 16*kib, make([]byte, 8*kib))             // zeros are not mapped
	must(t, a.volume(id).Unmap(32*kib+512, 8*kib, true)) // only one whole block
	a.write(id, 2*mib-4*kib, files(t, 2, 8*kib))         // across two leaves
	a.write(id, engine.MaxMapSize-512, files(t, 3, 512)) // a sector maps its block
	want := []run{{0, 16 * kib}, {24 * kib, 36 * kib}, {40 * kib, 64 * kib}, {2*mib - 4*kib, 2*mib + 4*kib}, {engine.MaxMapSize - 4*kib, engine.MaxMapSize}}
	for _, where := range []string{"memory", "a tree"} {
		if got := mappedRuns(t, a.volume(id)); !slices.Equal(got, want) {
			t.Fatalf("in %s: got %v, want %v", where, got, want)
		}
		for _, c := range []struct{ offset, limit, length int64 }{{512, 1024, 1024}, {15 * kib, mib, kib}} {
			if length, mapped, err := a.volume(id).Extent(c.offset, c.limit); length != c.length || !mapped || err != nil {
				t.Fatalf("in %s, %+v: got %d, %t, %v", where, c, length, mapped, err)
			}
		}
		a.restart()
	}
}
