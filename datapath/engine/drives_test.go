package engine_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestAddedDriveTakesDataAndRemovedOneIsLeftBlank(t *testing.T) {
	a, data := running(t, 4, 1), files(t, 1, 2*mib)
	id, usable := a.create(1, data), a.Status().UsableBytes
	added, leaving := a.newDrive(driveSize), a.drives[0]
	if must(t, a.AddDrive(added, false)); a.Status().UsableBytes <= usable {
		t.Fatalf("usable bytes went from %d to %d", usable, a.Status().UsableBytes)
	}
	wantMention(t, a.AddDrive(added, false), "already")
	wantMention(t, a.AddDrive(simdrive.New("small", firstUnit+unitSize), false), "small", "needs")

	var progress []float64
	must(t, a.RemoveDrive(t.Context(), a.member(leaving).ID, func(p engine.Progress) { progress = append(progress, p.Share()) }))
	if len(progress) == 0 || !slices.IsSorted(progress) {
		t.Errorf("progress was %v", progress)
	}
	if identity, err := engine.Probe(leaving); err != nil || identity.Kind != engine.Blank {
		t.Errorf("the removed drive is %+v, %v", identity, err)
	}
	if len(a.Drives()) != 4 || a.member(added).UsedBytes == 0 || a.Status().State != engine.Healthy {
		t.Errorf("the array is %v with %+v", a.Status().State, a.Drives())
	}
	a.stopAndCheck(a.drives[1:]...)
	a.open(a.drives[2:]...) // parity is whole: another may go
	a.expect(id, 0, data)
}

func TestRemovalThatCannotWorkIsRefused(t *testing.T) {
	a := running(t, 3, 1)
	wantMention(t, a.RemoveDrive(t.Context(), "nonesuch", nil), "nonesuch")
	wantMention(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil), "add one first")

	a = running(t, 4, 2)
	data := noise(t, 1, int(a.Status().UsableBytes*3/4)&^(engine.BlockSize-1))
	id := a.create(1, data)
	wantError(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil), engine.ErrFull)
	if state := a.member(a.drives[0]).State; state != engine.DriveOnline {
		t.Fatalf("the drive that had to stay is %v", state)
	}
	a.expect(id, 0, data)
	a.write(id, 0, files(t, 2, 64*kib))
}

func TestStaleDriveBringsNoOldDataBack(t *testing.T) {
	for name, comeBack := range map[string]func(*array){
		"at start-up":   func(a *array) { a.restart() },
		"while running": func(a *array) { must(a.t, a.AddDrive(a.drives[0], false)) },
	} {
		t.Run(name, func(t *testing.T) {
			a, newer := running(t, 4, 1), files(t, 2, mib)
			id := a.create(1, files(t, 1, mib))
			a.crash()
			if a.open(a.drives[1:]...); a.member(a.drives[0]).State != engine.DriveMissing {
				t.Fatalf("the absent drive is %v", a.member(a.drives[0]).State)
			}
			a.write(id, 0, newer)

			comeBack(a)
			if a.expect(id, 0, newer); a.member(a.drives[0]).State != engine.DriveOnline {
				t.Fatalf("the drive that came back is %v", a.member(a.drives[0]).State)
			}
			a.awaitHealthy()
			a.stopAndCheck(a.drives...)
			a.open(a.drives[:3]...) // it can be relied on again
			a.expect(id, 0, newer)
		})
	}
}

func TestHungDriveIsFailedWithoutHostError(t *testing.T) {
	for _, first := range []string{"read", "write"} {
		t.Run(first, func(t *testing.T) {
			a, data := running(t, 4, 1), files(t, 1, 2*mib)
			id := a.create(1, data[:mib])
			a.options.HangTimeout = 300 * time.Millisecond
			a.restart()

			hung := a.drives[1]
			if hung.SetFault(simdrive.Hung); first == "read" {
				a.expect(id, 0, data[:mib])
			}
			a.write(id, mib, data[mib:])
			a.expect(id, 0, data)
			if m := a.member(hung); m.State != engine.DriveFailed || !strings.Contains(m.Reason, "stopped answering") {
				t.Fatalf("the hung drive is %+v", m)
			}
			a.awaitHealthy()
			hung.SetFault(simdrive.Healthy) // its old requests land now
			must(t, a.AddDrive(hung, false))
			a.expect(id, 0, data)
			a.stopAndCheck(a.drives...)
		})
	}
}

func TestReadRepairsTheDrive(t *testing.T) {
	a, data := running(t, 5, 2), files(t, 1, mib)
	id, rotten := a.create(1, data), a.drives[2]
	a.stop()
	rotten.Rot(firstUnit, 1)
	a.open(a.drives...)
	a.expect(id, 0, data)
	for _, d := range a.drives {
		if repairs := a.member(d).Repairs; (repairs > 0) != (d == rotten) {
			t.Errorf("%s had %d repairs", d.Name(), repairs)
		}
	}

	// Reads never look at parity. So many repairs bring on a scrub, which does.
	a.await("the drive is scrubbed", func() bool { return !a.member(rotten).Suspect })
	a.restart()
	if a.member(rotten).Unresolved == 0 {
		t.Error("a restart has forgotten the repairs")
	}
	report, err := a.Scrub(t.Context(), nil)
	if err != nil || report.Repairable != 0 || a.member(rotten).Unresolved != 0 {
		t.Fatalf("scrub: %+v, %v; the drive is %+v", report, err, a.member(rotten))
	}
	a.stopAndCheck(a.drives...)
}

func TestDamageBeyondParityIsAnError(t *testing.T) {
	a := running(t, 4, 1)
	id := a.create(1, files(t, 1, mib))
	a.restart()
	a.drives[0].Rot(firstUnit, 1)
	a.drives[1].Rot(firstUnit, 1)
	wantError(t, a.volume(id).Read(make([]byte, mib), 0), engine.ErrDamaged)
}

func TestADriveThatComesBackDuringItsRemovalGetsNoData(t *testing.T) {
	a := running(t, 5, 1)
	a.stop()
	a.open(a.drives[1:]...)
	must(t, a.BeginRemoval(a.member(a.drives[0]).ID))
	must(t, a.AddDrive(a.drives[0], false))
	before := a.member(a.drives[0]).UsedBytes
	a.create(1, noise(t, 1, 4*mib))
	if after := a.member(a.drives[0]).UsedBytes; after > before {
		t.Errorf("it held %d bytes, and holds %d", before, after)
	}
}
