package engine

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/bits"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Kind is what a drive holds.
type Kind = label.Kind

// The kinds.
const (
	Blank   = label.Blank
	Foreign = label.Foreign
	Member  = label.Member
	Newer   = label.Newer
)

// Identity is what a drive says about itself. A Blank drive names an array if
// that array's format was interrupted; Open takes it along with the members.
type Identity struct {
	Kind    Kind
	Array   ArrayID
	Version uint32
}

// Probe reads a drive's label. It never writes.
func Probe(d drive.Drive) (Identity, error) {
	l, err := label.Read(d)
	if l.Defaced {
		return Identity{Kind: Foreign}, err
	}
	return Identity{l.Kind, l.Array, l.Version}, err
}

// refusal says by name why a drive that is not blank cannot be used.
func refusal(d drive.Drive, l *label.Label) error {
	switch l.Kind {
	case Member:
		return fmt.Errorf("%s belongs to array %v", d.Name(), l.Array)
	case Newer:
		return fmt.Errorf("%s has format version %d or a feature unknown here; this release reads up to version %d", d.Name(), l.Version, label.Version)
	case Blank:
		return fmt.Errorf("%s is blank", d.Name())
	default:
		return fmt.Errorf("%s holds data that is not Basalt's", d.Name())
	}
}

// FormatOptions describes a new array.
type FormatOptions struct {
	Parity int
	// Overwrite is consent to destroy whatever the drives hold.
	Overwrite bool
	// NoRebuildRoom gives the room for a rebuild to data instead.
	NoRebuildRoom bool
	// Keys encrypt the array, unless they are nil.
	Keys *Keys
	// UnitSize and RingSize follow from the drives' size, unless a simulation sets both to make a tiny array.
	UnitSize, RingSize int64
}

func (o FormatOptions) layout(drives []drive.Drive) (shelf.Layout, error) {
	if len(drives) < MinDrives || len(drives) > MaxDrives {
		return shelf.Layout{}, fmt.Errorf("an array has %d to %d drives, not %d", MinDrives, MaxDrives, len(drives))
	}
	if o.Parity < 1 || o.Parity > MaxParity || o.Parity >= len(drives) {
		return shelf.Layout{}, fmt.Errorf("parity is 1 to %d and less than the number of drives, not %d with %d drives", MaxParity, o.Parity, len(drives))
	}
	if o.UnitSize != 0 && o.RingSize != 0 {
		return shelf.Layout{Parity: o.Parity, UnitSize: o.UnitSize, RingSize: o.RingSize}, nil
	}
	smallest := slices.MinFunc(drives, func(a, b drive.Drive) int { return cmp.Compare(a.Size(), b.Size()) })
	size := smallest.Size()
	if size < MinDriveSize {
		return shelf.Layout{}, fmt.Errorf("%s has %d bytes; a drive needs at least %d", smallest.Name(), size, MinDriveSize)
	}
	// Small drives get a thousand units or so, for the collector to choose among.
	// Large ones get no more than 128 thousand, so that the segment table loads at once.
	unit := max(min(max(size>>10, 1<<20), 8<<20), size>>17)
	// All rings are read at every start, so their sum is bounded too.
	ring := min(max(size>>7, 8<<20), 256<<20, 2<<30/int64(len(drives)))
	return shelf.Layout{Parity: o.Parity, UnitSize: 1 << (bits.Len64(uint64(unit)) - 1), RingSize: ring &^ (1<<20 - 1)}, nil
}

// Format makes a new, empty array of the drives. If it refuses, it has written nothing.
func Format(drives []drive.Drive, o FormatOptions) error {
	layout, err := o.layout(drives)
	if err != nil {
		return err
	}
	for _, d := range drives {
		if l, err := label.Read(d); err != nil {
			return err
		} else if l.Kind != Blank && !o.Overwrite {
			return refusal(d, &l)
		}
	}
	s := shelf.New(layout, defaultHangTimeout, slog.New(slog.DiscardHandler))
	defer s.Close()
	empty := roots{resume: journal.Position{Nonce: newNonce()}, recollection: collect.Recollection{Yield: collect.UnknownYield}}
	if !o.NoRebuildRoom {
		empty.planned = len(drives)
	}
	sb := label.Superblock{
		Array: randomID(), Layout: layout, CheckpointVersion: label.Version,
		JournalEnd: label.OpenJournal, Stopped: true, Written: time.Now(), Lineage: label.Lineage{{Run: label.NewRun(), Step: 1}},
	}
	var preparing errgroup.Group
	for i, d := range drives {
		preparing.Go(func() error { return prepare(d, layout, o.Keys != nil) })
		sb.Members = append(sb.Members, shelf.Identity{ID: randomID(), Slot: shelf.Slot(i), Size: d.Size(), Name: d.Name()})
		s.Enrol(sb.Members[i])
		err = cmp.Or(err, s.Attach(shelf.Slot(i), d))
	}
	if err = cmp.Or(preparing.Wait(), err); err != nil {
		return err
	}
	newSecrets(o.Keys, sb.Members).sealInto(&sb, empty.encode(), 0)
	s.EnableWrites()
	sb.Current = s.Writable()
	// At epoch zero the drives still count as blank, so a format that is cut short can be done again.
	labels := label.Writer{Shelf: s}
	for sb.Epoch = 0; sb.Epoch < 2 && err == nil; sb.Epoch++ {
		_, err = labels.Publish(&sb)
		for _, m := range s.Members() {
			if m.Failure != nil {
				err = fmt.Errorf("%s: %w", m.Name, m.Failure)
			}
		}
	}
	return err
}

// prepare clears a drive's old labels. On a sparse file it also writes the
// ring, so that no commit has to wait for the filesystem to allocate.
func prepare(d drive.Drive, layout shelf.Layout, encrypted bool) error {
	err := label.Wipe(d)
	if err == nil && encrypted {
		err = discardAll(d)
	}
	if err != nil || !d.Sparse() {
		return err
	}
	zeros := buffer.Aligned(1 << 20)
	for at := int64(0); at < layout.RingSize; at += int64(len(zeros)) {
		if err := drive.Do(d, drive.Write, shelf.LabelArea+at, zeros[:min(int64(len(zeros)), layout.RingSize-at)]); err != nil {
			return fmt.Errorf("preparing %s: %w", d.Name(), err)
		}
	}
	return drive.Do(d, drive.Flush, 0, nil)
}

// discardAll rids a drive of what it held before, if it takes the hint. Even one that looks blank may be full of plain data.
func discardAll(d drive.Drive) error {
	done := make(chan struct{})
	d.Start(&drive.Request{Verb: drive.Discard, Offset: shelf.LabelArea, Length: d.Size() - shelf.LabelArea, Done: func(error) { close(done) }})
	d.Kick()
	<-done
	return drive.Do(d, drive.Flush, 0, nil)
}

func randomID() (id [16]byte) {
	_, _ = rand.Read(id[:]) // never fails
	return id
}

func newNonce() uint64 {
	id := randomID()
	return binary.LittleEndian.Uint64(id[:])
}
