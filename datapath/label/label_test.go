package label

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	driveCount = 5
	everyDrive = shelf.Set(1<<driveCount - 1)
)

func example() Superblock {
	sb := Superblock{
		Array: ArrayID{1, 2, 3}, Epoch: 1, Layout: shelf.Layout{Parity: 2, RingSize: 8 << 20, UnitSize: 1 << 20},
		Current: everyDrive, Checkpoint: []byte("first"), Lineage: Lineage{{Run: 7, Step: 1}},
	}
	for slot := range everyDrive.All() {
		sb.Members = append(sb.Members, shelf.Identity{ID: [16]byte{byte(slot), 9}, Slot: slot, Size: 1 << 40, Name: "/dev/nvme" + strconv.Itoa(int(slot))})
	}
	return sb
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func publish(w *Writer, sb *Superblock) error {
	_, err := w.Publish(sb)
	return err
}

// published returns drives that hold the example.
func published(t *testing.T, power *simdrive.Power) (drives []*simdrive.Drive) {
	sb := example()
	for _, m := range sb.Members {
		record := sb.encode(m.ID)
		drives = append(drives, power.NewDrive(m.Name, 2*shelf.LabelArea))
		must(t, drive.Do(drives[m.Slot], drive.WriteDurable, 0, record))
	}
	return drives
}

// start does what an array does with the drives that are present: it takes the latest superblock.
func start(t *testing.T, drives []*simdrive.Drive, present shelf.Set) (w *Writer, latest Superblock) {
	w = &Writer{Shelf: shelf.New(example().Layout, time.Minute, slog.New(slog.DiscardHandler))}
	t.Cleanup(w.Shelf.Close)
	for slot := range present.All() {
		l, err := Read(drives[slot])
		if err != nil || l.Kind != Member {
			t.Fatalf("drive %d is of kind %d: %v", slot, l.Kind, err)
		}
		if w.Found(slot, &l); l.Epoch > latest.Epoch {
			latest = l.Superblock
		}
		w.Shelf.Enrol(shelf.Identity{Slot: slot})
		must(t, w.Shelf.Attach(slot, drives[slot]))
	}
	w.Shelf.EnableWrites()
	return w, latest
}

func TestDamagedCopyLeavesTheOneBefore(t *testing.T) {
	drives := published(t, simdrive.NewPower(1))
	w, sb := start(t, drives, everyDrive)
	for sb.Epoch = 2; sb.Epoch <= 4; sb.Epoch++ {
		must(t, publish(w, &sb))
		if l, err := Read(drives[3]); err != nil || !reflect.DeepEqual(l.Superblock, sb) || l.Drive != sb.Members[3].ID {
			t.Fatalf("read %+v, %v; want %+v", l, err, sb)
		}
	}
	must(t, drive.Do(drives[3], drive.WriteDurable, int64(w.newest[3])*copyStride+base.BlockSize, append(buffer.Aligned(base.BlockSize)[:base.BlockSize-1], 1)))
	if l, err := Read(drives[3]); err != nil || l.Epoch != 3 {
		t.Fatalf("read epoch %d, %v", l.Epoch, err)
	}
}

func TestAffirmBeatsAnInterruptedPublish(t *testing.T) {
	for interruptedAffirms := range 3 {
		drives := published(t, simdrive.NewPower(1))
		setOthers := func(fault simdrive.Fault) {
			for _, d := range drives[1:] {
				d.SetFault(fault)
			}
		}
		setOthers(simdrive.FailsWrites)
		w, sb := start(t, drives, everyDrive)
		sb.Epoch, sb.Checkpoint = sb.Epoch+1, []byte("on one drive")
		err := publish(w, &sb)
		for range interruptedAffirms {
			w, sb = start(t, drives, everyDrive)
			err = w.Affirm(&sb)
		}
		if !errors.Is(err, base.ErrReadOnly) {
			t.Fatalf("with one copy written: %v", err)
		}

		setOthers(simdrive.Healthy)
		w, sb = start(t, drives, everyDrive&^1)
		must(t, w.Affirm(&sb))
		if _, latest := start(t, drives, everyDrive); string(latest.Checkpoint) != "first" {
			t.Fatalf("after %d interrupted affirms, %q wins", interruptedAffirms, latest.Checkpoint)
		}
	}
}

// Each start lacks up to two drives, and the power fails in its Affirm or in a later Publish. Whatever
// a start has affirmed or published, only that or a checkpoint begun after it may be found from then on.
func TestSupersededSuperblockNeverReturns(t *testing.T) {
	for seed := range uint64(20) {
		random, power := rand.New(rand.NewPCG(seed, 0)), simdrive.NewPower(seed)
		drives, allowed := published(t, power), map[string]bool{"first": true}
		for boot := range 12 {
			one, other := shelf.Slot(random.IntN(driveCount)), shelf.Slot(random.IntN(driveCount))
			w, sb := start(t, drives, everyDrive&^(one.Only()|other.Only()))
			if !allowed[string(sb.Checkpoint)] {
				t.Fatalf("seed %d, start %d: found %q at epoch %d, want one of %v", seed, boot, sb.Checkpoint, sb.Epoch, allowed)
			}
			power.CutAfter(1 + random.IntN(3*driveCount))
			for err := w.Affirm(&sb); err == nil && !power.IsOff(); err = publish(w, &sb) {
				allowed = map[string]bool{string(sb.Checkpoint): true}
				sb.Epoch, sb.Checkpoint = sb.Epoch+1, strconv.AppendUint(nil, random.Uint64(), 36)
				allowed[string(sb.Checkpoint)] = true
			}
			power.Restore()
		}
	}
}

// FuzzSuperblock makes the checksum right, so that the input reaches the fields.
func FuzzSuperblock(f *testing.F) {
	sb := example()
	f.Add(sb.encode(sb.Members[0].ID)[:512])
	f.Fuzz(func(t *testing.T, fields []byte) {
		record := make([]byte, recordSize)
		copy(record, fields)
		binary.LittleEndian.PutUint32(record[recordSize-4:], base.Checksum(0, record[:recordSize-4]))
		l := decode(record)
		if l.Kind != Member {
			return
		}
		if again := decode(l.encode(l.Drive)); again.Kind != Member || again.Epoch != l.Epoch || len(again.Members) != len(l.Members) {
			t.Fatalf("%+v comes back as %+v", l, again)
		}
		for _, m := range l.Members {
			if m.Slot >= shelf.Slots || l.Layout.Units(m.Size) < 0 {
				t.Fatalf("accepted %+v", m)
			}
		}
	})
}
