package engine_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// The places in a superblock that every release keeps.
const (
	versionAt, featuresAt = 8, 12
	superblockSize        = 16 * kib
)

// upgrade sets a field in one copy of a drive's superblock, as a later release would.
func upgrade(t *testing.T, d drive.Drive, field int, value uint32) {
	record := buffer.Aligned(superblockSize)
	must(t, drive.Do(d, drive.Read, 0, record))
	binary.LittleEndian.PutUint32(record[field:], value)
	binary.LittleEndian.PutUint32(record[superblockSize-4:], base.Checksum(0, record[:superblockSize-4]))
	must(t, drive.Do(d, drive.WriteDurable, 0, record))
}

func scribble(t *testing.T, d drive.Drive, offset int64) {
	block := buffer.Aligned(engine.BlockSize)
	copy(block, files(t, 1, len(block)))
	must(t, drive.Do(d, drive.WriteDurable, offset, block))
}

// stranger returns a drive of an array of its own, or a blank one.
func stranger(t *testing.T, member bool) *simdrive.Drive {
	d := simdrive.New("stranger", driveSize)
	if member {
		must(t, engine.Format([]drive.Drive{d, simdrive.New("b", driveSize), simdrive.New("c", driveSize)}, tiny(1)))
	}
	return d
}

func TestStrangersAreRefusedByNameAndLeftUntouched(t *testing.T) {
	for _, c := range []struct {
		name   string
		member bool
		alter  func(drive.Drive)
		kind   engine.Kind
		reason string
	}{
		{"another array", true, func(drive.Drive) {}, engine.Member, "belongs to array"},
		{"newer version", true, func(d drive.Drive) { upgrade(t, d, versionAt, 77) }, engine.Newer, "version 77"},
		{"unknown feature", true, func(d drive.Drive) { upgrade(t, d, featuresAt, 1<<31) }, engine.Newer, "feature"},
		{"data at the start", false, func(d drive.Drive) { scribble(t, d, 0) }, engine.Foreign, "not Basalt's"},
		{"data in the first MiB", false, func(d drive.Drive) { scribble(t, d, shelf.LabelArea-engine.BlockSize) }, engine.Foreign, "not Basalt's"},
		{"data at the end", false, func(d drive.Drive) { scribble(t, d, driveSize-engine.BlockSize) }, engine.Foreign, "not Basalt's"},
	} {
		d := stranger(t, c.member)
		c.alter(d)
		t.Run(c.name, func(t *testing.T) {
			a := formatted(t, tiny(1), equal(3)...)
			blanks := []*simdrive.Drive{simdrive.New("x", driveSize), simdrive.New("y", driveSize)}
			ours, theirs := changes(a.drives), d.Changes()
			if identity, err := engine.Probe(d); err != nil || identity.Kind != c.kind {
				t.Fatalf("probed %+v, %v; want kind %d", identity, err, c.kind)
			}
			wantMention(t, engine.Format(append(plain(blanks), d), tiny(1)), "stranger", c.reason)
			_, err := engine.Open(append(plain(a.drives), d), a.options)
			if wantMention(t, err, "stranger", c.reason); changes(a.drives) != ours || changes(blanks) != 0 {
				t.Fatal("a refusal wrote to the other drives")
			}
			a.open(a.drives...)
			if wantMention(t, a.AddDrive(d, false), "stranger", c.reason); d.Changes() != theirs {
				t.Fatal("the refused drive was written")
			}
			if must(t, a.AddDrive(d, true)); a.member(d).State != engine.DriveOnline {
				t.Fatalf("with consent it is %v", a.member(d).State)
			}
		})
	}
}

func TestOwnDriveOfNewerFormatStopsTheArrayFromOpening(t *testing.T) {
	a := formatted(t, tiny(1), equal(3)...)
	upgrade(t, a.drives[1], versionAt, 3)
	before := changes(a.drives)
	_, err := engine.Open(plain(a.drives), a.options)
	if wantMention(t, err, "bay01", "version 3"); changes(a.drives) != before {
		t.Fatal("the drives were written")
	}
}

func TestFormatRefusesImpossibleShapes(t *testing.T) {
	for _, c := range []struct {
		drives  int
		options engine.FormatOptions
		reason  string
	}{
		{2, tiny(1), "not 2"},
		{49, tiny(1), "not 49"},
		{6, tiny(0), "parity"},
		{6, tiny(4), "parity"},
		{3, tiny(3), "parity"},
		{3, engine.FormatOptions{Parity: 1}, "needs at least"},
	} {
		a := &array{power: simdrive.NewPower(1)}
		for range c.drives {
			a.newDrive(driveSize)
		}
		if wantMention(t, engine.Format(plain(a.drives), c.options), c.reason); changes(a.drives) != 0 {
			t.Fatalf("%+v: the drives were written", c)
		}
	}
}

func TestTooFewDrivesAreNamedAndNothingIsLost(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, mib)
	id := a.create(1, data)
	a.crash()

	before := changes(a.drives)
	_, err := engine.Open(plain(a.drives[3:]), a.options)
	missing, ok := errors.AsType[*engine.MissingDrivesError](err)
	if !ok || !slices.Equal(missing.Missing, []string{"bay00", "bay01", "bay02"}) {
		t.Fatalf("got %v", err)
	}
	if changes(a.drives) != before {
		t.Fatal("the drives were written")
	}
	slices.Reverse(a.drives)
	a.open(a.drives...)
	if a.expect(id, 0, data); a.Status().State != engine.Healthy {
		t.Fatalf("the array is %v", a.Status().State)
	}
	a.stopAndCheck(a.drives...)
}

func TestPowerCutWithLossOfParityDrives(t *testing.T) {
	for _, c := range []struct{ drives, parity int }{{3, 1}, {3, 2}, {4, 3}, {6, 2}, {7, 3}, {48, 1}, {48, 3}} {
		t.Run(fmt.Sprintf("%d drives, parity %d", c.drives, c.parity), func(t *testing.T) {
			a, data := running(t, c.drives, c.parity), files(t, 1, mib+8*kib)
			id := a.create(1, data[:mib])
			a.restart()
			a.write(id, mib, data[mib:]) // in the journal alone
			members := slices.Clone(a.drives)
			slices.SortStableFunc(members, func(x, y *simdrive.Drive) int { return int(y.Occupied() - x.Occupied()) })
			a.crash()

			a.open(members[c.parity:]...) // without those that hold the most
			a.expect(id, 0, data)
			if c.drives <= 2*c.parity {
				if wantError(t, a.volume(id).Write(data[:4*kib], 0, true), engine.ErrReadOnly); a.Status().State != engine.ReadOnly {
					t.Fatalf("the array is %v", a.Status().State)
				}
				return
			}
			// Once rebuilt, it can lose as many again.
			a.awaitHealthy()
			a.crash()
			a.open(members[2*c.parity:]...)
			a.expect(id, 0, data)
		})
	}
}

// badRing cannot read the start of its journal.
type badRing struct{ drive.Drive }

func (d badRing) Start(r *drive.Request) {
	if r.Verb.Reads() && r.Offset == shelf.LabelArea {
		r.Done(errors.New("a bad sector"))
	} else {
		d.Drive.Start(r)
	}
}

func TestACommitThatMayBeOutOfSightIsNotDisowned(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, 4*kib)
	id := a.create(1, nil)
	a.restart()
	a.write(id, 0, data) // on the first three drives
	a.crash()
	drives := plain(a.drives)
	drives[2] = badRing{drives[2]}
	_, err := engine.Open(drives[2:], a.options)
	wantMention(t, err, "journal", "bay02", "bay00")
	a.Engine, err = engine.Open(drives[1:], a.options)
	must(t, err)
	a.expect(id, 0, data)
}
