package crypt

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/xts"
)

const (
	step     = 2 * pieceSize
	dataSize = 5*step + base.BlockSize
	telltale = "telltale"
)

var cipher = xts.New(&[xts.KeySize]byte{1, 40: 2})

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// telling returns sectors that are easy to find, and differ with the version. A few are zeros.
func telling(version byte, size int) []byte {
	data := buffer.Aligned(size)
	for at := 0; at < size; at += sectorSize {
		if at/sectorSize%11 != 3 {
			copy(data[at:], append([]byte(telltale), version, byte(at>>9), byte(at>>17)))
		}
	}
	return data
}

// filled leaves the second step, and half of the third, unwritten.
func filled(t *testing.T, d drive.Drive) (model []byte) {
	model = telling(0, dataSize)
	clear(model[step:][:step+pieceSize])
	must(t, drive.Do(d, drive.WriteDurable, start, model[:step]))
	must(t, drive.Do(d, drive.WriteDurable, start+2*step+pieceSize, model[2*step+pieceSize:]))
	return model
}

func contents(t *testing.T, d drive.Drive) []byte {
	t.Helper()
	data := buffer.Aligned(dataSize)
	must(t, drive.Do(d, drive.Read, start, data))
	return data
}

func takeStep(d *Drive, length int64) error {
	done := make(chan error)
	d.Start(&drive.Request{Verb: drive.Convert, Length: length, Done: func(err error) { done <- err }})
	return <-done
}

func finish(d *Drive) (err error) {
	for !d.Encrypted() && err == nil {
		err = takeStep(d, step)
	}
	return err
}

func resumed(inner drive.Drive) *Drive {
	d := Wrap(inner)
	if _, err := d.Resume(cipher); err != nil {
		panic(err)
	}
	return d
}

func expect(t *testing.T, d *Drive, model []byte, seed uint64) {
	t.Helper()
	if !bytes.Equal(contents(t, d), model) {
		t.Fatalf("seed %d: other bytes come back, with the frontier at %d", seed, d.frontier.Load().at)
	}
	if d.Encrypted() && bytes.Contains(contents(t, d.Drive), []byte(telltale)) {
		t.Fatalf("seed %d: something plain is left", seed)
	}
}

func TestAConversionOutlastsAnyPowerCuts(t *testing.T) {
	inDoubt := 0
	for seed := range uint64(150) {
		power, dice := simdrive.NewPower(seed), rand.New(rand.NewPCG(seed, 1))
		inner := power.NewDrive("drive", start+dataSize)
		model := filled(t, inner)
		for d, version := resumed(inner), byte(1); !d.Encrypted(); version++ {
			at := dice.IntN(dataSize/base.BlockSize-8) * base.BlockSize
			data := telling(version, 8*base.BlockSize)
			must(t, drive.Do(d, drive.WriteDurable, start+int64(at), data))
			copy(model[at:], data)
			power.CutAfter(1 + dice.IntN(10))
			_ = finish(d)
			power.Restore()
			if d = resumed(inner); len(d.frontier.Load().tags) > 0 {
				inDoubt++
			}
			expect(t, d, model, seed)
		}
	}
	if inDoubt < 100 {
		t.Errorf("only %d cuts left sectors in doubt", inDoubt)
	}
}

func TestZerosThatWereNotYetDurableHideNothing(t *testing.T) {
	for seed := range uint64(20) {
		power := simdrive.NewPower(seed)
		inner := power.NewDrive("drive", start+step)
		must(t, drive.Do(inner, drive.WriteDurable, start, telling(0, step)))
		d, data := resumed(inner), buffer.Aligned(step)
		must(t, drive.Do(d, drive.Write, start, data))
		must(t, finish(d))
		power.Cut()
		power.Restore()
		if must(t, drive.Do(inner, drive.Read, start, data)); !isZero(data) {
			t.Fatal("plain bytes are back, with seed", seed)
		}
	}
}

func TestAFileIsConvertedUnderLoadAndStaysSparse(t *testing.T) {
	inner, err := drive.Create(filepath.Join(t.TempDir(), "drive"), start+dataSize)
	must(t, err)
	defer inner.Close()
	d := Wrap(inner)
	model := filled(t, d)
	d.Begin(cipher)
	var hosts sync.WaitGroup
	for _, at := range []int{0, 3*step - base.BlockSize, 4*step - base.BlockSize, dataSize - 2*base.BlockSize} {
		hosts.Go(func() {
			mine, read := model[at:][:2*base.BlockSize], buffer.Aligned(2*base.BlockSize)
			for version := byte(1); !d.Encrypted() || version < 5; version++ {
				copy(mine, telling(version, len(mine)))
				if drive.Do(d, drive.Write, start+int64(at), mine) != nil || drive.Do(d, drive.Read, start+int64(at), read) != nil || !bytes.Equal(read, mine) {
					t.Error("a write does not come back at", at)
					return
				}
			}
		})
	}
	must(t, finish(d))
	hosts.Wait()
	expect(t, resumed(inner), model, 0)
	if !isZero(contents(t, inner)[step:][:step+pieceSize]) {
		t.Error("what was never written has been")
	}

	cached, part := d.Face().(drive.Cached), make([]byte, 1500)
	if must(t, drive.Do(d, drive.ReadCached, start+1000, part)); !bytes.Equal(part, model[1000:2500]) {
		t.Error("an unaligned read gives other bytes")
	}
	if clear(part); cached.ReadResident(part, start+1001) && !bytes.Equal(part, model[1001:2501]) {
		t.Error("the page cache gives other bytes")
	}
}

func TestABadSectorIsGivenUpOnlyWhenThatIsAllowed(t *testing.T) {
	inner := simdrive.New("drive", start+dataSize)
	model, d := filled(t, inner), resumed(inner)
	inner.Spoil(start+base.BlockSize, false)
	clear(model[base.BlockSize:][:base.BlockSize])
	if must(t, takeStep(d, step)); !d.Stuck() || d.PlainBytes() != dataSize {
		t.Fatal("the step went ahead")
	}
	d.AllowLoss()
	must(t, finish(d))
	expect(t, d, model, 0)
}

func TestRecordsThatCannotBeBelievedAreNotTakenForNone(t *testing.T) {
	inner := simdrive.New("drive", start+dataSize)
	filled(t, inner)
	must(t, takeStep(resumed(inner), step))
	for _, want := range []Trust{Intact, OneDamaged, BothDamaged} {
		if trust, err := Wrap(inner).Resume(cipher); err != nil || trust != want {
			t.Errorf("the trust is %d, not %d (%v)", trust, want, err)
		}
		inner.Spoil(recordOffset(uint64(want)), true)
	}
	inner.Spoil(recordOffset(0), false)
	if _, err := Wrap(inner).Resume(cipher); err == nil {
		t.Error("an unreadable record is passed over")
	}
}

// fickle reports a failure for the nth durable write, which it carries out all the same.
type fickle struct {
	drive.Drive
	n int
}

func (f *fickle) Start(r *drive.Request) {
	if r.Verb == drive.WriteDurable {
		if f.n--; f.n == 0 {
			r.Done(errors.Join(drive.Do(f.Drive, r.Verb, r.Offset, r.Data), errors.New("no room")))
			return
		}
	}
	f.Drive.Start(r)
}

func TestWritesGoOnAfterARecordThatMayHaveLanded(t *testing.T) {
	inner := simdrive.New("drive", start+dataSize)
	model, d := filled(t, inner), resumed(&fickle{inner, 2})
	if takeStep(d, step) == nil {
		t.Fatal("the step did not fail")
	}
	copy(model, telling(1, pieceSize))
	must(t, drive.Do(d, drive.WriteDurable, start, model[:pieceSize]))
	expect(t, resumed(inner), model, 0)
}

func TestADriveThatCannotBeReadIsNotOverwritten(t *testing.T) {
	inner := simdrive.New("drive", start+dataSize)
	filled(t, inner)
	for block := range int64(maxUnreadable + 1) {
		inner.Spoil(start+block*base.BlockSize, false)
	}
	before := inner.Written()
	if takeStep(resumed(inner), 2*step) == nil || !slices.Equal(inner.Written(), before) {
		t.Error("the step went ahead")
	}
}

func TestEitherRecordIsEnoughAfterTheyAreRestated(t *testing.T) {
	for which := range uint64(2) {
		inner := simdrive.New("drive", start+dataSize)
		model, d := filled(t, inner), resumed(inner)
		must(t, takeStep(d, 3*step))
		must(t, drive.Do(d, drive.WriteDurable, start, telling(1, step)))
		copy(model, telling(1, step))
		must(t, takeStep(d, 0))
		inner.Spoil(recordOffset(which), true)
		expect(t, resumed(inner), model, which)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add((&frontier{cipher, start, []uint64{1, 0, 3}}).encode(5)[24:72])
	f.Fuzz(func(t *testing.T, fields []byte) {
		record := base.Encoder(slices.Concat([]byte(magic), mark(cipher), fields[:max(0, len(fields)-4)]))
		record.Uint(4, uint64(base.Checksum(0, record)))
		found, sequence := decode(record, cipher)
		if found == nil {
			return
		}
		found.decrypt(make([]byte, 2*base.BlockSize), min(found.at, 1<<60)-base.BlockSize)
		if again, same := decode(found.encode(sequence), cipher); again.at != found.at || same != sequence || !slices.Equal(again.tags, found.tags) {
			t.Fatalf("%+v comes back as %+v", found, again)
		}
	})
}
