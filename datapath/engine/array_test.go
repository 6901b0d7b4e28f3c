package engine_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	unitSize  = 128 * kib
	ringSize  = 256 * kib
	firstUnit = shelf.LabelArea + ringSize // its offset
	driveSize = firstUnit + 64*unitSize
)

// array is a tiny array on simulated drives. Its methods fail the test on any error.
type array struct {
	*engine.Engine
	t       *testing.T
	power   *simdrive.Power
	drives  []*simdrive.Drive
	options engine.Options
}

// newArray has no drives yet. The seed decides what its power cuts keep.
func newArray(t *testing.T, seed uint64) *array {
	a := &array{t: t, power: simdrive.NewPower(seed), options: engine.Options{Memory: 16 * mib, IdleAfter: time.Hour}}
	t.Cleanup(func() {
		if a.Engine != nil {
			a.crash()
		}
	})
	return a
}

// formatted returns a stopped array with drives of the given sizes.
func formatted(t *testing.T, o engine.FormatOptions, sizes ...int64) *array {
	t.Helper()
	a := newArray(t, 1)
	for _, size := range sizes {
		a.newDrive(size)
	}
	must(t, engine.Format(plain(a.drives), o))
	return a
}

// running returns an open array of equal drives.
func running(t *testing.T, drives, parity int) *array {
	t.Helper()
	a := formatted(t, tiny(parity), equal(drives)...)
	a.open(a.drives...)
	return a
}

func tiny(parity int) engine.FormatOptions {
	return engine.FormatOptions{Parity: parity, UnitSize: unitSize, RingSize: ringSize, NoRebuildRoom: true}
}

func equal(drives int) []int64 { return slices.Repeat([]int64{driveSize}, drives) }

func plain(drives []*simdrive.Drive) (all []drive.Drive) {
	for _, d := range drives {
		all = append(all, d)
	}
	return all
}

func (a *array) newDrive(size int64) *simdrive.Drive {
	d := a.power.NewDrive(fmt.Sprintf("bay%02d", len(a.drives)), size)
	a.drives = append(a.drives, d)
	return d
}

func (a *array) open(drives ...*simdrive.Drive) {
	a.t.Helper()
	var err error
	a.Engine, err = engine.Open(plain(drives), a.options)
	must(a.t, err)
}

func (a *array) stop() {
	a.t.Helper()
	must(a.t, a.Close())
	a.Engine = nil
}

func (a *array) restart() {
	a.t.Helper()
	a.stop()
	a.open(a.drives...)
}

func (a *array) crash() {
	a.power.Cut()
	_ = a.Close() // it cannot write
	a.power.Restore()
	a.Engine = nil
}

// stopAndCheck runs the operator's checker on the given drives.
func (a *array) stopAndCheck(drives ...*simdrive.Drive) {
	a.t.Helper()
	a.stop()
	report, err := engine.Check(a.t.Context(), plain(drives), a.options)
	if err != nil || len(report.Problems) > 0 || report.Blocks == 0 {
		a.t.Fatalf("check: %+v, %v", report, err)
	}
}

func (a *array) update(change func(*engine.Txn)) {
	a.t.Helper()
	must(a.t, a.Update(func(txn *engine.Txn) error { change(txn); return nil }))
}

func (a *array) volume(id engine.MapID) *engine.Map {
	a.t.Helper()
	m, err := a.Map(id)
	must(a.t, err)
	return m
}

// create makes a map that starts with data.
func (a *array) create(owner engine.Owner, data []byte) (id engine.MapID) {
	a.t.Helper()
	a.update(func(txn *engine.Txn) { id = txn.CreateMap(owner) })
	a.write(id, 0, data)
	return id
}

func (a *array) write(id engine.MapID, offset int64, data []byte) {
	a.t.Helper()
	for part := range slices.Chunk(data, mib) {
		must(a.t, a.volume(id).Write(part, offset, true))
		offset += int64(len(part))
	}
}

func (a *array) expect(id engine.MapID, offset int64, want []byte) {
	a.t.Helper()
	for part := range slices.Chunk(want, mib) {
		got := bytes.Repeat([]byte{0xee}, len(part))
		if must(a.t, a.volume(id).Read(got, offset)); !bytes.Equal(got, part) {
			a.t.Fatalf("map %d has other bytes in the %d at %d", id, len(part), offset)
		}
		offset += int64(len(part))
	}
}

func (a *array) collect() {
	a.t.Helper()
	must(a.t, a.Collect(a.t.Context(), false, nil))
}

func (a *array) member(d *simdrive.Drive) engine.DriveStatus {
	a.t.Helper()
	all := a.Drives()
	i := slices.IndexFunc(all, func(s engine.DriveStatus) bool { return s.Name == d.Name() })
	if i < 0 {
		a.t.Fatalf("%s is not among %+v", d.Name(), all)
	}
	return all[i]
}

func (a *array) await(what string, done func() bool) {
	a.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			a.t.Fatalf("waited in vain until %s: the array is %+v", what, a.Status())
		}
	}
}

func (a *array) awaitHealthy() {
	a.t.Helper()
	a.await("it is healthy", func() bool { return a.Status().State == engine.Healthy })
}

func changes(drives []*simdrive.Drive) (total int64) {
	for _, d := range drives {
		total += d.Changes()
	}
	return total
}

// files returns bytes of real files, with no block twice and none in common with another seed.
func files(t *testing.T, seed uint64, size int) []byte {
	return stream(t, realdata.Options{Seed: seed}, size)
}

// noise is files for tests that count bytes: it does not compress.
func noise(t *testing.T, seed uint64, size int) []byte {
	return stream(t, realdata.Options{Seed: seed, Incompressible: 1}, size)
}

func stream(t *testing.T, o realdata.Options, size int) []byte {
	t.Helper()
	s, err := realdata.New(o)
	must(t, err)
	data := make([]byte, size)
	s.Fill(data, 0)
	return data
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
}

func wantMention(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want an error that mentions %q", err, word)
		}
	}
}
