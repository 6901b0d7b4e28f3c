package stripe

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/shelf/shelftest"
	"github.com/basalt-storage/basalt/datapath/table"
)

const (
	unitSize  = 4 * base.BlockSize
	driveSize = shelf.LabelArea + 4<<20
)

// bench is a store with one stripe, which lies on every drive.
type bench struct {
	*Store
	drives []*simdrive.Drive
	whole  Extent
	data   []byte
}

func newBench(t *testing.T, dataShards, parity int, random *rand.Rand) *bench {
	b := &bench{}
	for range dataShards + parity {
		b.drives = append(b.drives, simdrive.NewPower(random.Uint64()).NewDrive("drive", driveSize))
	}
	s := shelftest.Writable(t, shelf.Layout{Parity: parity, UnitSize: unitSize}, b.drives, 0)
	segments, err := table.Load(table.NewPages(s, 0), 0, table.Root{})
	must(t, err)
	b.Store, err = Open(s, segments, 1<<20)
	must(t, err)

	b.whole.Length = 64 + random.IntN(dataShards*2*base.BlockSize)
	b.data = buffer.Aligned(b.whole.Length + Slack)[:b.whole.Length]
	_, _ = rand.NewChaCha8([32]byte{byte(random.Uint32())}).Read(b.data)
	b.whole.Stripe, err = b.NewWriter(Heap).Reserve(len(b.data))
	must(t, err)
	must(t, b.Write(&b.whole.Stripe, b.data, new(erasure.Coder), shelf.Awaited))
	return b
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *bench) read(t *testing.T, e Extent) []byte {
	r := b.NewReader(shelf.Awaited)
	defer r.Release()
	must(t, r.Add(e))
	r.Run()
	return bytes.Clone(r.Bytes(0))
}

// unplug kills a drive, and has the shelf find that out.
func (b *bench) unplug(slot shelf.Slot) {
	b.drives[slot].SetFault(simdrive.Dead)
	for offset := int64(0); b.shelf.Readable().Has(slot); offset += 128 << 10 {
		batch := b.shelf.NewBatch()
		batch.Read(slot, offset, buffer.New(base.BlockSize), 0, base.BlockSize)
		batch.Run()
		batch.Release()
	}
}

// eachLoss makes a bench for every set of parity drives of narrow stripes, and for some of the widest.
func eachLoss(t *testing.T, test func(b *bench, lost shelf.Set, random *rand.Rand)) {
	random := rand.New(rand.NewPCG(1, 0))
	for parity := 1; parity <= 3; parity++ {
		for _, dataShards := range []int{1, 2, 4, shelf.MaxDataShards} {
			for lost := range shelf.Slot(dataShards + parity).Only() {
				if lost.Len() == parity && (dataShards < shelf.MaxDataShards || random.IntN(parity*parity*parity*2) == 0) {
					test(newBench(t, dataShards, parity, random), lost, random)
				}
			}
		}
	}
}

func TestReadRebuildsAnyParityMissingShards(t *testing.T) {
	eachLoss(t, func(b *bench, lost shelf.Set, random *rand.Rand) {
		for slot := range lost.All() {
			b.unplug(slot)
		}
		from := random.IntN(len(b.data))
		if !bytes.Equal(b.read(t, b.whole), b.data) || !bytes.Equal(b.read(t, b.whole.Part(from, len(b.data)-from)), b.data[from:]) {
			t.Fatalf("%d drives without %b: other bytes", len(b.drives), lost)
		}
	})
}

func TestRecoverAndScrubMendAnyParityShards(t *testing.T) {
	eachLoss(t, func(b *bench, lost shelf.Set, random *rand.Rand) {
		for slot := range lost.All() {
			switch random.IntN(3) {
			case 0:
				b.unplug(slot)
			case 1:
				b.drives[slot].Erase()
			default:
				b.drives[slot].Rot(0, 1)
			}
		}
		from := random.IntN(len(b.data) - 32)
		want := b.data[from:min(len(b.data), from+32+random.IntN(base.BlockSize))]
		part := b.whole.Part(from, len(want))
		got, err := b.Recover(part, func(candidate []byte) bool { return bytes.Equal(candidate, want) })
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%d drives, %b harmed: other bytes, or %v", len(b.drives), lost, err)
		}
		if lost&^b.shelf.Readable() == 0 && !bytes.Equal(b.read(t, part), want) {
			t.Fatalf("%d drives, %b harmed: the drives were not corrected", len(b.drives), lost)
		}
		first, err := b.Scrub(b.whole.Stripe)
		must(t, err)
		second, err := b.Scrub(b.whole.Stripe)
		if err != nil || first.Repaired != first.Wrong || second.Wrong != 0 || !bytes.Equal(b.read(t, b.whole), b.data) {
			t.Fatalf("%d drives, %b harmed: scrubs found %+v and then %+v, %v", len(b.drives), lost, first, second, err)
		}
	})
}

func TestDamageBeyondParityIsAnErrorAndWritesNothing(t *testing.T) {
	b := newBench(t, 3, 2, rand.New(rand.NewPCG(1, 0)))
	for _, u := range b.Segment(b.whole.Segment).Units[:3] {
		b.drives[u.Slot].Rot(0, 1)
	}
	written := b.shelf.BytesWritten()
	_, recoverErr := b.Recover(b.whole, func(candidate []byte) bool { return bytes.Equal(candidate, b.data) })
	_, scrubErr := b.Scrub(b.whole.Stripe)
	if !errors.Is(recoverErr, base.ErrDamaged) || !errors.Is(scrubErr, base.ErrDamaged) || b.shelf.BytesWritten() != written {
		t.Fatalf("got %v and %v, and %d bytes were written", recoverErr, scrubErr, b.shelf.BytesWritten()-written)
	}
}

// FuzzSegmentRow adopts a row, and reads and scrubs the segment if it is accepted.
func FuzzSegmentRow(f *testing.F) {
	row := (&Segment{Owner: Heap, Parity: 1, Units: []shelf.Unit{{Slot: 2, Index: 1}, {Slot: 0, Index: 3}, {Slot: 1, Index: 2}}}).Row()
	f.Add(row[:])
	f.Fuzz(func(t *testing.T, fields []byte) {
		var row table.Row
		copy(row[:], fields)
		b := newBench(t, 2, 1, rand.New(rand.NewPCG(1, 0)))
		if err := b.Adopt(1, row); err != nil {
			if !errors.Is(err, base.ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		e := Extent{Stripe: Stripe{Segment: 1, Height: 1}, Length: base.BlockSize}
		b.unplug(0)
		b.read(t, e)
		_, _ = b.Scrub(e.Stripe) // any error will do
	})
}

func TestAFlushDoesNotVouchForADriveThatWasAwayMeanwhile(t *testing.T) {
	b := newBench(t, 2, 1, rand.New(rand.NewPCG(1, 1)))
	at, err := b.NewWriter(Heap).Reserve(len(b.data))
	must(t, err)
	units := b.Segment(at.Segment).Units
	first, last := units[0].Slot, b.drives[units[2].Slot]
	last.SetFault(simdrive.Hung)
	before, result := b.drives[units[1].Slot].Changes(), make(chan error)
	go func() { result <- b.Write(&at, b.data, new(erasure.Coder), shelf.Background) }()
	for b.drives[units[1].Slot].Changes() == before {
		time.Sleep(time.Millisecond)
	}
	b.drives[first].Erase()
	must(t, b.shelf.Attach(first, b.drives[first]))
	last.SetFault(simdrive.Healthy)
	if err := <-result; !errors.Is(err, ErrDriveFailed) {
		t.Errorf("a stripe without its first shard: %v", err)
	}
}
