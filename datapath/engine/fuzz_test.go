package engine

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/heap"
)

var specimenOptions = Options{Memory: 1 << 20}

// specimen returns the drives of a stopped array with a map, its snapshot, a census and a catalog.
func specimen(f *testing.F) (drives []drive.Drive) {
	for range MinDrives {
		drives = append(drives, simdrive.New("drive", 8<<20))
	}
	if err := Format(drives, FormatOptions{Parity: 1, UnitSize: 128 << 10, RingSize: 128 << 10}); err != nil {
		f.Fatal(err)
	}
	e, err := Open(drives, specimenOptions)
	if err != nil {
		f.Fatal(err)
	}
	if err := errors.Join(
		e.Update(func(t *Txn) error { t.CreateMap(1); t.Put("volumes/a", []byte("1")); t.Put("hosts/b", nil); return nil }),
		e.maps[1].Write(slices.Repeat([]byte("basalt, "), BlockSize/8), 1<<30, true),
		e.Update(func(t *Txn) error { t.SnapshotMap(1); return nil }),
		e.Collect(f.Context(), false, nil),
		e.Close(),
	); err != nil {
		f.Fatal(err)
	}
	return drives
}

// recovered returns the array as it is before it writes, so the drives can be used again.
func recovered(t testing.TB, drives []drive.Drive) *Engine {
	e, err := recoverArray(drives, specimenOptions)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.shelf.Close)
	return e
}

// useMaps reads each map if its records were accepted. Then any error will do.
func useMaps(t *testing.T, e *Engine, err error) {
	if err != nil {
		if !errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		}
		return
	}
	for _, m := range e.maps {
		_ = m.Read(make([]byte, 2*BlockSize), 1<<30)
		_, _, _ = m.Extent(0, MaxMapSize)
	}
}

func FuzzRecords(f *testing.F) {
	drives := specimen(f)
	e := recovered(f, drives)
	e.set(e.maps[1], 1<<30/BlockSize, []heap.ID{1 << 40, 0})
	e.clear(e.maps[1], blockRange{5, 1 << 17})
	txn := &Txn{engine: e, exists: map[MapID]bool{}, sizes: map[string]int{}}
	txn.Put("key", []byte("value"))
	txn.Delete("hosts/b")
	txn.SnapshotMap(txn.CloneMap(1, 2))
	txn.DeleteMap(2)
	f.Add([]byte(e.open.records))
	f.Add([]byte(txn.records))
	f.Fuzz(func(t *testing.T, records []byte) {
		e := recovered(t, drives)
		useMaps(t, e, e.apply(records))
	})
}

func FuzzMaps(f *testing.F) {
	drives := specimen(f)
	f.Add(recovered(f, drives).tables.maps.Bytes())
	f.Fuzz(func(t *testing.T, blob []byte) {
		e := recovered(t, drives)
		useMaps(t, e, e.decodeMaps(blob))
	})
}

func FuzzRoots(f *testing.F) {
	f.Add(recovered(f, specimen(f)).superblock.Checkpoint)
	f.Fuzz(func(t *testing.T, record []byte) {
		_, _ = decodeRoots(record, 1)
		r, err := decodeRoots(record, 2)
		if again, _ := decodeRoots(r.encode(), 2); err == nil && again != r {
			t.Fatalf("%+v comes back as %+v", r, again)
		}
	})
}

func FuzzCatalog(f *testing.F) {
	f.Add(encodeCatalog(maps.Collect(recovered(f, specimen(f)).Scan(""))))
	f.Fuzz(func(t *testing.T, blob []byte) {
		c, again := catalog{values: map[string][]byte{}}, catalog{values: map[string][]byte{}}
		if c.decode(blob) != nil {
			return
		}
		encoded := encodeCatalog(c.values)
		if err := again.decode(encoded); err != nil || !reflect.DeepEqual(again.values, c.values) || c.size != len(encoded) {
			t.Fatalf("%d bytes of %q come back as %d of %q: %v", c.size, c.values, len(encoded), again.values, err)
		}
	})
}
