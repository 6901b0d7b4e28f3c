package engine_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// copied returns a stopped array with images of the drives, whose names get a prefix.
func (a *array) copied(prefix string) *array {
	c := &array{t: a.t, power: a.power, options: a.options}
	for _, d := range a.drives {
		c.drives = append(c.drives, d.Image(prefix+d.Name()))
	}
	a.t.Cleanup(func() {
		if c.Engine != nil {
			c.crash()
		}
	})
	return c
}

// run starts the array, writes, and stops it.
func (a *array) run(id engine.MapID, data []byte) {
	a.t.Helper()
	a.open(a.drives...)
	a.write(id, 0, data)
	a.stop()
}

// refuses requires that the drives do not open and are not written, and returns why and the ways on.
func (a *array) refuses(drives ...*simdrive.Drive) (ways []*engine.Way, reason error) {
	a.t.Helper()
	before := changes(drives)
	e, reason := engine.Open(plain(drives), a.options)
	if reason == nil {
		a.t.Fatal("the array opened; closing it:", e.Close())
	}
	if ways, _ = engine.Ways(plain(drives), a.options); changes(drives) != before {
		a.t.Fatal("a drive was written")
	}
	return ways, reason
}

func (a *array) choose(way *engine.Way, drives ...*simdrive.Drive) {
	a.t.Helper()
	a.options.Way = way.ID
	a.open(drives...)
	a.options.Way = ""
}

func wayWith(t *testing.T, ways []*engine.Way, d *simdrive.Drive) *engine.Way {
	t.Helper()
	i := slices.IndexFunc(ways, func(w *engine.Way) bool { return slices.Contains(w.Drives, d.Name()) })
	if i < 0 {
		t.Fatalf("none of %d ways uses %s", len(ways), d.Name())
	}
	return ways[i]
}

// forked returns an array and a copy of it, stopped, that have each written their own bytes to a map.
func forked(t *testing.T) (a, other *array, id engine.MapID, ours, theirs []byte) {
	a, ours, theirs = running(t, 6, 2), files(t, 2, mib), files(t, 3, mib)
	id = a.create(1, files(t, 1, mib))
	a.stop()
	other = a.copied("copy-")
	a.run(id, ours)
	for range 4 {
		other.run(id, theirs)
	}
	return a, other, id, ours, theirs
}

func TestADriveFromACopyIsLeftAlone(t *testing.T) {
	a, other, id, ours, _ := forked(t)
	stranger := other.drives[0]
	before := stranger.Changes()
	for _, members := range [][]*simdrive.Drive{a.drives, a.drives[1:]} { // as a spare, and in its twin's place
		a.open(append(slices.Clone(members), stranger)...)
		a.expect(id, 0, ours)
		wantMention(t, a.AddDrive(stranger, false), stranger.Name(), "a copy of this array")
		if a.stop(); stranger.Changes() != before {
			t.Fatal("the stranger was written")
		}
	}
	a.open(a.drives...)
	must(t, a.AddDrive(stranger, true))
	if a.expect(id, 0, ours); len(a.Drives()) != 7 {
		t.Errorf("with consent the drives are %+v", a.Drives())
	}
}

func TestTheOwnerChoosesBetweenTwoCopiesOnce(t *testing.T) {
	a, other, id, ours, theirs := forked(t)
	both := slices.Concat(a.drives, other.drives)
	ways, reason := a.refuses(both...)
	wantError(t, reason, engine.ErrInDoubt)
	wantMention(t, reason, "bay00, bay01", "copy-bay00, copy-bay01")

	before := changes(other.drives)
	a.choose(wayWith(t, ways, a.drives[0]), both...)
	a.stop()
	a.open(both...)
	if a.expect(id, 0, ours); changes(other.drives) != before {
		t.Error("the other copy was written")
	}
	a.stop()

	other.open(other.drives...)
	other.expect(id, 0, theirs)
	other.stop()
	_, reason = a.refuses(both...) // it has run again, so it may be the one that is meant
	wantError(t, reason, engine.ErrInDoubt)
	a.options.Way = ways[0].ID
	_, err := engine.Open(plain(both), a.options)
	wantError(t, err, engine.ErrNoSuchWay)
}

// The copy has taken one checkpoint, so its drive looks like one that a superblock reached first.
func TestACopyThatOnlyStartedDoesNotTakeOver(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 1, mib)
	id := a.create(1, data)
	a.stop()
	other := a.copied("copy-")
	other.open(other.drives...)
	other.crash()
	drives := append(slices.Clone(a.drives), other.drives[3])
	ways, _ := a.refuses(drives...)
	a.choose(wayWith(t, ways, a.drives[0]), drives...)
	a.expect(id, 0, data)
	a.stopAndCheck(drives...)
}

func TestAnOldImageIsKnownAsBehindAndBroughtUpToDate(t *testing.T) {
	for name, putBack := range map[string]func(a *array, image *simdrive.Drive){
		"after a stop":  func(a *array, image *simdrive.Drive) { a.stop(); a.open(append(slices.Clone(a.drives[1:]), image)...) },
		"after a crash": func(a *array, image *simdrive.Drive) { a.crash(); a.open(append(slices.Clone(a.drives[1:]), image)...) },
		"while running": func(a *array, image *simdrive.Drive) {
			a.stop()
			a.open(a.drives[1:]...)
			must(a.t, a.AddDrive(image, false))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, data := running(t, 6, 2), files(t, 2, 4*mib)
			id := a.create(1, files(t, 1, mib))
			a.stop()
			image := a.drives[0].Image("image")
			a.open(a.drives...)
			a.write(id, 0, data)
			putBack(a, image)
			a.awaitHealthy()
			if m := a.member(image); m.Behind || m.Unresolved != 0 {
				t.Errorf("the image is %+v", m)
			}
			a.stop()
			a.open(append(slices.Clone(a.drives[3:]), image)...)
			a.expect(id, 0, data)
		})
	}
}

func TestOldImagesNeverRollBackUnasked(t *testing.T) {
	a, old := running(t, 6, 2), files(t, 1, mib)
	id := a.create(1, old)
	a.stop()
	backup := a.copied("old-")
	a.run(id, files(t, 2, mib))

	_, reason := a.refuses(a.drives[2], a.drives[3], a.drives[4], backup.drives[5])
	if short, ok := errors.AsType[*engine.MissingDrivesError](reason); !ok || len(short.Missing) != 2 || !slices.Equal(short.Behind, []string{"old-bay05"}) {
		t.Errorf("with two missing and one behind: %v", reason)
	}
	drives := append(slices.Clone(backup.drives[1:]), a.drives[0])
	ways, _ := a.refuses(drives...)
	back := wayWith(t, ways, backup.drives[1])
	if !slices.Equal(back.LeftOut, []string{"bay00"}) || len(back.Discards) != 1 {
		t.Errorf("the way back is %+v", back)
	}
	before := a.drives[0].Changes()
	a.choose(back, drives...)
	a.expect(id, 0, old)
	a.stop()
	if a.open(drives...); a.drives[0].Changes() != before {
		t.Error("the later drive was written")
	}
}

func TestOfTwoDrivesWithOneIDTheLaterIsUsed(t *testing.T) {
	a, data := running(t, 6, 2), files(t, 2, mib)
	id := a.create(1, files(t, 1, mib))
	a.stop()
	twins := a.copied("twin-").drives
	a.open(slices.Concat(twins, a.drives)...) // exact copies raise no doubt, now or later
	a.write(id, 0, data)
	a.stop()
	a.open(slices.Concat(twins, a.drives)...)
	if a.expect(id, 0, data); changes(twins) != 0 || a.Status().State != engine.Healthy {
		t.Errorf("the twins had %d changes, and the array is %v", changes(twins), a.Status().State)
	}

	// This one has the same superblock as its original, and none of the last write.
	early, late := a.drives[0].Image(a.drives[0].Name()), files(t, 3, mib)
	a.write(id, 0, late)
	a.crash()
	a.open(append([]*simdrive.Drive{early}, a.drives...)...)
	a.awaitHealthy()
	a.stop()
	a.open(append([]*simdrive.Drive{early, a.drives[0]}, a.drives[3:]...)...)
	a.expect(id, 0, late)
}

func TestHalvesThatRanApartAreNotJoined(t *testing.T) {
	a := running(t, 4, 2)
	id := a.create(1, files(t, 1, 64*kib))
	a.stop()
	halves := [][]*simdrive.Drive{slices.Clone(a.drives[:2]), slices.Clone(a.drives[2:])}
	for i := range halves {
		a.open(halves[i]...)
		halves[i] = append(halves[i], a.newDrive(driveSize))
		must(t, a.AddDrive(halves[i][2], false))
		a.write(id, 0, files(t, 2+uint64(i), 64*kib))
		a.stop()
	}
	ways, _ := a.refuses(a.drives...)
	for i, half := range halves {
		c := a.copied("")
		c.choose(wayWith(t, ways, half[0]), c.drives...)
		c.expect(id, 0, files(t, 2+uint64(i), 64*kib))
		c.stop()
	}
}

// The two have been away for a run, so only the data still counts on them.
func TestAnOldImageCountsAsOneMoreMissingDrive(t *testing.T) {
	a := running(t, 6, 2)
	id := a.create(1, files(t, 1, 4*kib))
	a.stop()
	image, data := a.drives[4].Image("image"), noise(t, 2, 12*mib) // too much to rebuild on four
	a.run(id, data)
	a.open(a.drives[2:]...)
	a.stop()

	drives := []*simdrive.Drive{a.drives[2], a.drives[3], image, a.drives[5]}
	_, reason := a.refuses(drives...)
	wantMention(t, reason, "image", "bay00, bay01")
	a.open(append(drives, a.drives[:2]...)...)
	a.expect(id, 0, data)
}

// The one drive that is up to date holds all that is stored, so nothing has to be given up. New stripes then lie on the old images alone.
func TestAnArrayRunsOnMoreOldImagesThanParity(t *testing.T) {
	for latest := range 3 {
		a := running(t, 3, 1)
		a.stop()
		drives := a.copied("old-").drives
		a.open(a.drives...)
		id, data := a.create(1, nil), noise(t, 2, mib)
		a.stop()
		drives[latest] = a.drives[latest]
		ways, _ := a.refuses(drives...)
		a.choose(wayWith(t, ways, drives[latest]), drives...)
		if a.write(id, 0, data); a.Status().State == engine.Failed {
			t.Fatalf("with the last state on drive %d, the array has failed", latest)
		}
		a.awaitHealthy()
		a.stop()
		a.open(drives...)
		a.expect(id, 0, data)
	}
}
