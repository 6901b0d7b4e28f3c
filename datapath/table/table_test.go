package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/shelf/shelftest"
)

const (
	driveCount, parity = 4, 2
	driveSize          = 8 << 20
)

// bench is a table on simulated drives, with the root that its last checkpoint stored.
type bench struct {
	*Table
	t      *testing.T
	power  *simdrive.Power
	drives []*simdrive.Drive
	root   base.Encoder
}

func newBench(t *testing.T, seed uint64) *bench {
	b := &bench{t: t, power: simdrive.NewPower(seed)}
	for range driveCount {
		b.drives = append(b.drives, b.power.NewDrive("drive", driveSize))
	}
	Root{}.Encode(&b.root)
	b.must(b.load())
	return b
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// load starts afresh from the root, with a cache too small to hide the drives.
func (b *bench) load() (err error) {
	s := shelftest.Writable(b.t, shelf.Layout{Parity: parity, UnitSize: 8 * base.BlockSize}, b.drives, 0)
	pages := NewPages(s, base.BlockSize)
	if b.Table, err = Load(pages, 0, DecodeRoot(&base.Decoder{Rest: b.root})); err != nil {
		return err
	}
	return pages.Claim(b.Table)
}

func (b *bench) checkpoint() error {
	root, err := b.Write()
	if err == nil {
		b.root = nil
		root.Encode(&b.root)
		b.pages.Release()
	}
	return err
}

// edit sets and clears some rows. Now and then one lies far enough out to add a level.
func (b *bench) edit(random *rand.Rand, model map[int]Row) {
	for range random.IntN(8) {
		index, row := random.IntN(4*RowsPerPage), Row{}
		if random.IntN(12) == 0 {
			index += RowsPerPage * []int{fanOut - 2, fanOut*fanOut - 2}[random.IntN(2)]
		}
		if random.IntN(4) > 0 {
			binary.LittleEndian.PutUint64(row[:], random.Uint64()|1)
			row[RowSize-1] = row[1]
		}
		b.must(b.Set(index, row))
		model[index] = row
	}
}

// expect compares the rows that were ever set.
func (b *bench) expect(model, everSet map[int]Row) {
	b.t.Helper()
	for index := range everSet {
		if row, err := b.Get(index); err != nil || row != model[index] || row[0] != 0 && index >= b.Len() {
			b.t.Fatalf("row %d of %d is %x, want %x: %v", index, b.Len(), row[:8], model[index], err)
		}
	}
}

func TestTableAgreesWithModelThroughPowerCuts(t *testing.T) {
	for seed := range uint64(4) {
		b, random := newBench(t, seed), rand.New(rand.NewPCG(seed, 0))
		model, durable := map[int]Row{}, map[int]Row{}
		for range 25 {
			b.edit(random, model)
			b.Freeze()
			frozen := maps.Clone(model)
			b.edit(random, model) // too late for this checkpoint
			b.expect(model, model)
			if random.IntN(4) == 0 {
				b.power.CutAfter(1 + random.IntN(30))
			}
			if err := b.checkpoint(); err == nil {
				durable = frozen
			} else if !b.power.IsOff() {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if b.power.CutAfter(0); b.power.IsOff() || random.IntN(4) == 0 {
				b.power.Restore()
				b.must(b.load())
				b.expect(durable, model)
				model = maps.Clone(durable)
			}
		}
	}
}

func TestUnchangedRowsSurviveANewLevel(t *testing.T) {
	b, model := newBench(t, 1), map[int]Row{}
	for i, page := range []int{0, fanOut, fanOut * fanOut} { // two levels at once, then one
		model[page*RowsPerPage] = Row{1, byte(i)}
		b.must(b.Set(page*RowsPerPage, model[page*RowsPerPage]))
		b.Freeze()
		b.must(b.checkpoint())
		b.must(b.load())
		b.expect(model, model)
	}
}

func TestCheckpointWritesOnlyChangedPagesAndLeavesNoGarbage(t *testing.T) {
	const pages = fanOut + 1 // so there are three levels
	b := newBench(t, 1)
	for page := range pages {
		b.must(b.Set(page*RowsPerPage, Row{1}))
	}
	b.Freeze()
	b.must(b.checkpoint())
	s := b.pages.shelf
	written, free := s.BytesWritten(), s.FreeUnits()
	for i := range byte(50) {
		b.must(b.Set(0, Row{1, i}))
		b.Freeze()
		b.must(b.checkpoint())
	}
	if each := (s.BytesWritten() - written) / 50; each != 3*(parity+2)*base.BlockSize {
		t.Errorf("one row costs %d bytes", each)
	}
	if b.pages.Bytes() != (pages+2+1)*base.BlockSize || s.FreeUnits() < free-driveCount {
		t.Errorf("%d bytes are in use, and free units went from %d to %d", b.pages.Bytes(), free, s.FreeUnits())
	}
}

func TestScrubRestoresEveryCopy(t *testing.T) {
	b, model := newBench(t, 1), map[int]Row{0: {1}, 200: {2}, 9000: {3}}
	for index, row := range model {
		b.must(b.Set(index, row))
	}
	for round := range driveCount {
		b.Freeze()
		b.must(b.checkpoint())
		for i := range parity + 1 {
			b.drives[(round+i)%driveCount].Rot(0, 1)
		}
		b.must(b.load())
		b.expect(model, model)
		if damaged, err := b.Scrub(^shelf.Set(0), Whole, func() error { return nil }); damaged == 0 || err != nil {
			t.Fatalf("round %d: %d damaged pages, %v", round, damaged, err)
		}
	}
	for _, d := range b.drives {
		d.Rot(0, 1)
	}
	if err := b.load(); !errors.Is(err, base.ErrDamaged) {
		t.Fatalf("with every copy wrong: %v", err)
	}
}

func TestABlobComesBackAtEverySize(t *testing.T) {
	b := newBench(t, 1)
	var root Root
	for _, size := range []int{1, base.BlockSize - 8, base.BlockSize - 7, 0, 3 * base.BlockSize, (fanOut + 1) * base.BlockSize, 9} {
		for _, filled := range []int{1, size} { // zeros at the end count too
			data := make([]byte, size)
			_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data[:min(size, filled)])
			for _, written := range []bool{false, true} {
				pages := NewPages(shelftest.Writable(t, b.pages.shelf.Layout, b.drives, 0), 0)
				blob, err := LoadBlob(pages, 0, root)
				b.must(err)
				b.must(pages.Claim(blob.Table))
				if written && !bytes.Equal(blob.Bytes(), data) {
					t.Fatalf("%d bytes came back as %d others", size, len(blob.Bytes()))
				}
				blob.Replace(data)
				root, err = blob.Save()
				b.must(err)
			}
		}
	}
}
