package engine_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/label"
)

const secretName = "volume/the-payroll"

// newKeys also gives the key to the array's later starts.
func (a *array) newKeys() *engine.Keys {
	key := keyring.NewKey()
	slot, _ := key.RecoverySlot()
	ring, err := keyring.NewRing(key, slot)
	must(a.t, err)
	a.options.Keys = append(a.options.Keys, key)
	return &engine.Keys{Key: key, Ring: ring}
}

func encrypted(t *testing.T, drives, parity int) *array {
	a, format := newArray(t, 1), tiny(parity)
	for range drives {
		a.newDrive(driveSize)
	}
	format.Keys = a.newKeys()
	must(t, engine.Format(plain(a.drives), format))
	a.open(a.drives...)
	return a
}

// storeTelltales returns what is stored, and pieces of it, of its fingerprints and of the catalog, that a plain drive shows.
func (a *array) storeTelltales(seed uint64) (id engine.MapID, data []byte, telltales [][]byte) {
	data = noise(a.t, seed, mib)
	id = a.create(engine.Owner(seed), data)
	a.update(func(txn *engine.Txn) { txn.Put(secretName, nil) })
	for at := 0; at < len(data); at += 64 * kib {
		sum := sha256.Sum256(data[at:][:engine.BlockSize])
		telltales = append(telltales, data[at:][:16], sum[:16])
	}
	return id, data, append(telltales, []byte(secretName))
}

func shown(t *testing.T, telltales [][]byte, drives ...*simdrive.Drive) (count int) {
	var all []byte
	for _, d := range drives {
		whole := buffer.Aligned(int(d.Size()))
		must(t, drive.Do(d, drive.Read, 0, whole))
		all = append(all, whole...)
	}
	for _, telltale := range telltales {
		if bytes.Contains(all, telltale) {
			count++
		}
	}
	return count
}

func seedsOn(t *testing.T, d *simdrive.Drive) (own [16]byte, all map[[16]byte]keyring.Seed) {
	l, err := label.Read(d)
	must(t, err)
	return l.Drive, l.Encryption.Seeds
}

func TestAnEncryptedArrayShowsNothingAndOpensOnlyWithItsKey(t *testing.T) {
	a := encrypted(t, 6, 2)
	id, data, telltales := a.storeTelltales(1)
	if a.crash(); shown(t, telltales, a.drives...) > 0 {
		t.Error("the drives show what they hold")
	}
	before := changes(a.drives)
	_, err := engine.Open(plain(a.drives), engine.Options{Keys: []*keyring.Key{keyring.NewKey()}})
	if wantError(t, err, engine.ErrLocked); changes(a.drives) != before || len(engine.Locks(plain(a.drives), nil)) != 1 {
		t.Error("the locked array was written to, or names no lock")
	}
	a.open(a.drives[2:]...)
	a.expect(id, 0, data)
}

func TestAnEncryptedArrayCanRunOnItsLastDrive(t *testing.T) {
	a := encrypted(t, 3, 2)
	id, data, _ := a.storeTelltales(1)
	a.crash()
	a.open(a.drives[2])
	a.expect(id, 0, data)
}

func TestEncryptingLeavesNothingPlainWhereverThePowerIsCut(t *testing.T) {
	a := running(t, 5, 2)
	dead, _, telltales := a.storeTelltales(1)
	id, data, more := a.storeTelltales(2)
	a.update(func(txn *engine.Txn) { txn.DeleteMap(dead) })
	if telltales = append(telltales, more...); shown(t, telltales, a.drives...) < len(telltales)*9/10 {
		t.Fatal("the search does not find what a plain array holds")
	}
	cuts := 0
	for ; a.Keys() == nil || slices.ContainsFunc(a.Drives(), func(d engine.DriveStatus) bool { return d.Plain }); cuts++ {
		a.power.CutAfter(1 + cuts*2)
		if a.Keys() != nil || a.Encrypt(a.newKeys()) == nil {
			_ = a.Convert(t.Context(), nil)
		}
		a.crash()
		a.open(a.drives...)
		a.expect(id, 0, data)
	}
	if count := shown(t, telltales, a.drives...); count > 0 || cuts < 20 {
		t.Errorf("%d pieces are left after %d cuts", count, cuts)
	}
	if report, err := a.Scrub(t.Context(), nil); err != nil || report.Repairable > 0 {
		t.Errorf("parity had to make up for the conversion: %+v, %v", report, err)
	}
	a.stopAndCheck(a.drives...)
}

func TestADriveThatMissedTheConversionIsConvertedOnItsReturn(t *testing.T) {
	a := running(t, 5, 2)
	id, data, telltales := a.storeTelltales(1)
	a.stop()
	image := a.drives[1].Image("image")
	a.open(a.drives[1:]...)
	must(t, errors.Join(a.Encrypt(a.newKeys()), a.Convert(t.Context(), nil)))
	if !a.member(a.drives[0]).Plain || a.member(a.drives[1]).Plain {
		t.Fatalf("%+v", a.Drives())
	}
	a.stop()
	a.drives[1] = image
	a.open(a.drives...)
	a.awaitHealthy()
	a.restart()
	must(t, a.Convert(t.Context(), nil))
	if a.expect(id, 0, data); shown(t, telltales, a.drives...) > 0 {
		t.Error("the drives that came back show what they hold")
	}
	a.stopAndCheck(a.drives...)
}

func TestAConversionGivesUpABadSectorOnlyWhenParityCanRestoreIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := running(t, 3, 1)
		id, data, telltales := a.storeTelltales(1)
		a.fill(a.create(2, nil), 2) // so that no rebuild can make up for a drive
		a.stop()
		a.options.IdleAfter = time.Second // which is also the pause between two scrubs of a drive
		a.open(a.drives[1:]...)
		must(t, a.Encrypt(a.newKeys()))
		const bad = firstUnit - 4*kib
		a.drives[1].Spoil(bad, false)
		briefly, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		if a.Convert(briefly, nil) == nil || drive.Do(a.drives[1], drive.Read, bad, buffer.Aligned(4*kib)) == nil {
			t.Fatal("the sector was overwritten while a drive was away")
		}
		must(t, a.AddDrive(a.drives[0], false))
		a.awaitHealthy()
		written := a.drives[1].Written()
		a.drives[1].Spoil(written[len(written)/2], false)
		must(t, a.Convert(t.Context(), nil))
		a.await("the drive has been scrubbed", func() bool { return !a.member(a.drives[1]).Suspect })
		if a.expect(id, 0, data); shown(t, telltales, a.drives...) > 0 {
			t.Error("something plain is left")
		}
		a.stopAndCheck(a.drives...)
	})
}

func TestADriveWhoseFrontierCannotBeReadIsLeftAlone(t *testing.T) {
	a := running(t, 4, 1)
	id, data, _ := a.storeTelltales(1)
	must(t, a.Encrypt(a.newKeys()))
	a.stop()
	a.drives[0].Spoil(528*kib, false)
	before := a.drives[0].Changes()
	a.open(a.drives...)
	must(t, a.Convert(t.Context(), nil))
	if a.expect(id, 0, data); a.member(a.drives[0]).State != engine.DriveMissing || a.drives[0].Changes() != before {
		t.Errorf("%+v", a.member(a.drives[0]))
	}
}

func TestWhatADriveHeldBeforeItJoinsIsDiscarded(t *testing.T) {
	a := running(t, 5, 1)
	_, _, telltales := a.storeTelltales(1)
	if must(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil)); shown(t, telltales, a.drives[0]) == 0 {
		t.Fatal("the removed drive shows nothing")
	}
	must(t, errors.Join(a.Encrypt(a.newKeys()), a.Convert(t.Context(), nil), a.AddDrive(a.drives[0], false)))
	if shown(t, telltales, a.drives...) > 0 {
		t.Error("something plain is left")
	}
}

func TestADriveThatIsRemovedDuringTheConversionLeavesEncrypted(t *testing.T) {
	a := running(t, 5, 1)
	_, _, telltales := a.storeTelltales(1)
	must(t, a.Encrypt(a.newKeys()))
	must(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil))
	if identity, _ := engine.Probe(a.drives[0]); identity.Kind != engine.Blank || shown(t, telltales, a.drives[0]) > 0 {
		t.Errorf("it is of kind %d, or shows what it held", identity.Kind)
	}
}

func TestADeadDrivesKeyIsErasedWithItsRemoval(t *testing.T) {
	a := encrypted(t, 6, 1)
	id, data, _ := a.storeTelltales(1)
	a.stop()
	dead, onItself := seedsOn(t, a.drives[0])
	_, onAnother := seedsOn(t, a.drives[1])
	seed := onAnother[dead]
	if _, has := onItself[dead]; has || shown(t, [][]byte{seed[:]}, a.drives[1]) == 0 {
		t.Fatal("the drive has its own seed, or the others lack it")
	}
	_, err := engine.Open(plain(a.drives[:1]), a.options)
	wantMention(t, err, "the key of bay00 is kept on the array's other drives")
	a.open(a.drives[1:]...)
	must(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil))
	if shown(t, [][]byte{seed[:]}, a.drives...) > 0 {
		t.Error("the seed is still on a drive")
	}
	must(t, a.AddDrive(a.newDrive(driveSize), false))
	more, moreData, telltales := a.storeTelltales(2)
	a.crash()
	a.open(a.drives[2:]...)
	a.expect(id, 0, data)
	if a.expect(more, 0, moreData); shown(t, telltales, a.drives[6]) > 0 {
		t.Error("the new drive shows what it holds")
	}
}

func TestARemovedSlotIsOnNoDrive(t *testing.T) {
	a := encrypted(t, 4, 1)
	keys := a.Keys()
	sealed := []byte("what the TPM has sealed")
	slot, _ := keys.Key.TPMSlot(func([]byte) ([]byte, error) { return sealed, nil })
	more, err := keys.Ring.With(slot)
	if must(t, errors.Join(err, a.SetRing(more))); shown(t, [][]byte{sealed}, a.drives...) == 0 {
		t.Fatal("the slot was never there")
	}
	if must(t, a.SetRing(keys.Ring)); shown(t, [][]byte{sealed}, a.drives...) > 0 {
		t.Error("the slot is still there")
	}
}

func TestAnErasedArrayStaysBlank(t *testing.T) {
	a := encrypted(t, 4, 1)
	id, _, _ := a.storeTelltales(1)
	a.drives[3].SetFault(simdrive.FailsWrites)
	if unerased := a.Erase(); !slices.Equal(unerased, []string{a.member(a.drives[3]).ID}) {
		t.Errorf("%v are not erased", unerased)
	}
	wantError(t, a.volume(id).Write(make([]byte, engine.BlockSize), 0, true), engine.ErrReadOnly)
	_ = a.AddDrive(a.newDrive(driveSize), false) // which tries to resume
	a.stop()
	for _, d := range a.drives[:3] {
		if identity, _ := engine.Probe(d); identity != (engine.Identity{Kind: engine.Blank}) {
			t.Errorf("%s is %+v", d.Name(), identity)
		}
	}
}
