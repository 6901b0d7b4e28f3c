package engine_test

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

func (a *array) firstRow(id engine.MapID, ofRoot bool) []engine.Spot {
	a.t.Helper()
	row, err := a.volume(id).FirstRow(ofRoot)
	must(a.t, err)
	return row
}

func spoil(t *testing.T, spots ...engine.Spot) {
	t.Helper()
	garbage := buffer.Aligned(engine.BlockSize)
	for i, spot := range spots {
		copy(garbage, noise(t, 100+uint64(i), len(garbage)))
		must(t, drive.Do(spot.Drive, drive.WriteDurable, spot.Offset, garbage))
	}
}

func (a *array) without(gone ...drive.Drive) []*simdrive.Drive {
	return slices.DeleteFunc(slices.Clone(a.drives), func(d *simdrive.Drive) bool { return slices.Contains(gone, drive.Drive(d)) })
}

func TestRestoreIsNotDeduplicatedOntoALostBlock(t *testing.T) {
	a, data := running(t, 4, 1), noise(t, 1, 64*kib)
	id := a.create(1, data)
	row := a.firstRow(id, false)
	a.stop()
	spoil(t, row[0], row[3])
	a.open(a.drives...)
	wantError(t, a.volume(id).Read(make([]byte, len(data)), 0), engine.ErrDamaged)

	a.restart()
	a.write(id, 0, data)
	a.restart()
	a.expect(id, 0, data)
}

func TestWhatARebuildLeftBehindDoesNotKeepTheArrayDown(t *testing.T) {
	a, data := running(t, 6, 1), noise(t, 1, 2*mib)
	id := a.create(1, data)
	row := a.firstRow(id, false)
	a.stop()
	spoil(t, row[1])
	a.open(a.without(row[0].Drive)...)
	a.awaitHealthy()
	a.stop()

	a.open(a.without(row[0].Drive, row[1].Drive)...)
	a.expect(id, mib, data[mib:])
	a.crash()
	a.open(a.drives...) // and nothing was given up
	a.expect(id, 0, data)
}

func TestStaleDrivesDoNotOverruleLaterOnes(t *testing.T) {
	a, later := running(t, 3, 2), files(t, 2, 4*kib)
	id := a.create(1, files(t, 1, 4*kib))
	a.stop()
	a.open(a.drives[1:]...)
	must(t, a.AddDrive(a.newDrive(driveSize), false))
	a.write(id, 0, later)
	a.stop()

	a.open(a.drives[0])
	before := changes(a.drives)
	for _, d := range a.drives[1:] {
		wantError(t, a.AddDrive(d, false), engine.ErrSuperseded)
	}
	if changes(a.drives) != before {
		t.Error("a drive was written to")
	}
	a.restart()
	a.expect(id, 0, later)
}

func TestRepartitionedMemberIsForeign(t *testing.T) {
	a := running(t, 4, 1)
	a.stop()
	reused := a.drives[3]
	spoil(t, engine.Spot{Drive: reused}) // the second superblock survives
	before := reused.Changes()
	a.open(a.drives[:3]...)
	wantMention(t, a.AddDrive(reused, false), reused.Name(), "not Basalt's")
	if reused.Changes() != before {
		t.Error("it was written to")
	}
}

// tripwire cuts the power just after the first request that it is set for.
type tripwire struct {
	*simdrive.Drive
	power   *simdrive.Power
	trips   *atomic.Pointer[func(*drive.Request) bool]
	tripped *atomic.Pointer[simdrive.Drive]
}

func (w tripwire) Start(r *drive.Request) {
	if w.tripped.Load() != nil {
		r.Done(errors.New("no power"))
		return
	}
	trips := w.trips.Load()
	last := trips != nil && (*trips)(r)
	if w.Drive.Start(r); last {
		w.tripped.Store(w.Drive)
		w.power.Cut()
	}
}

// runUntil opens the array, and crashes it at the first request that trips once work has armed the wire.
func (a *array) runUntil(drives []*simdrive.Drive, armed bool, trips func(*drive.Request) bool, work func(arm func())) *simdrive.Drive {
	wire := tripwire{power: a.power, trips: new(atomic.Pointer[func(*drive.Request) bool]), tripped: new(atomic.Pointer[simdrive.Drive])}
	var wired []drive.Drive
	for _, wire.Drive = range drives {
		wired = append(wired, wire)
	}
	arm := func() { wire.trips.Store(&trips) }
	if armed {
		arm()
	}
	var err error
	a.Engine, err = engine.Open(wired, a.options)
	must(a.t, err)
	work(arm)
	a.crash()
	return wire.tripped.Load()
}

func TestTornCommitStaysDisownedWhenItsDriveReturns(t *testing.T) {
	a, old, small := running(t, 6, 2), noise(t, 1, 256*kib), noise(t, 2, 4*kib)
	id := a.create(1, old)
	a.stop()
	inRing := func(r *drive.Request) bool {
		return r.Verb == drive.WriteDurable && r.Offset >= shelf.LabelArea && r.Offset < firstUnit
	}
	witness := a.runUntil(a.drives, false, inRing, func(arm func()) {
		a.write(id, mib, small)
		arm()
		wantError(t, a.volume(id).Write(noise(t, 3, 128*kib), 0, true), engine.ErrReadOnly)
	})
	// Without the one drive that has the commit, recovery reuses the units of its stripe.
	a.runUntil(a.without(witness), true, func(r *drive.Request) bool { return r.Verb == drive.Flush }, func(func()) {})

	a.open(a.drives...)
	a.expect(id, mib, small)
	a.expect(id, 0, old)
}

func TestARunOfCrashesTakesNoRoom(t *testing.T) {
	a := running(t, 6, 2)
	id := a.create(1, files(t, 1, 4*kib))
	a.restart()
	before := a.member(a.drives[5]).UsedBytes
	for i := range uint64(12) {
		a.write(id, 0, files(t, 2+i, 4*kib))
		a.crash()
		a.open(a.drives...)
		a.expect(id, 0, files(t, 2+i, 4*kib))
	}
	if grown := a.member(a.drives[5]).UsedBytes - before; grown > unitSize {
		t.Errorf("they took %d units of each drive", grown/unitSize)
	}
}

func TestAJoiningDriveIsNotOneMoreToLose(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, 64*kib)
	id := a.create(1, data)
	a.stop()
	isLabel := func(r *drive.Request) bool { return r.Verb == drive.WriteDurable && r.Offset < shelf.LabelArea }
	joining := a.newDrive(driveSize)
	a.runUntil(a.drives[:6], false, isLabel, func(arm func()) {
		arm()
		_ = a.AddDrive(joining, false) // the power fails when one drive has the superblock that lists it
	})
	a.open(a.drives[0], a.drives[1], a.drives[2], a.drives[3], joining)
	a.expect(id, 0, data)
}

// Rot between the superblocks and a torn first one would together make a drive look foreign.
func TestAScrubbedDriveSurvivesATornSuperblock(t *testing.T) {
	a := running(t, 6, 2)
	data := files(t, 1, 64<<10)
	id := a.create(1, data)
	for _, d := range a.drives[:3] {
		scribble(t, d, 128<<10)
	}
	report, err := a.Scrub(t.Context(), nil)
	if must(t, err); report.Repairable != 3 || report.Repaired != 3 {
		t.Errorf("the scrub reports %+v, want 3 blocks repaired", report)
	}
	a.stop()
	for _, d := range a.drives[:3] {
		scribble(t, d, 12<<10)
		if identity, err := engine.Probe(d); err != nil || identity.Kind != engine.Member {
			t.Fatalf("%s is of kind %d: %v", d.Name(), identity.Kind, err)
		}
	}
	a.open(a.drives...)
	a.expect(id, 0, data)
}
