package keys_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/test/rig"
)

const passphrase, another = "correct horse", "battery staple"

// chip stands in for the TPM of the machine that has this number.
type chip byte

func (chip) Present() bool                        { return true }
func (c chip) Seal(secret []byte) ([]byte, error) { return append([]byte{byte(c)}, secret...), nil }

func (c chip) Unseal(sealed []byte) ([]byte, error) {
	if sealed[0] != byte(c) {
		return nil, errors.New("another TPM sealed that")
	}
	return slices.Clone(sealed[1:]), nil
}

func restartWith(r *rig.Rig, config keys.Config) {
	r.Stop()
	r.Adjust = func(c *controller.Config) { c.Keys, c.ManualChores = config, true }
	r.Start()
}

func encrypted(t *testing.T, config keys.Config) (_ *rig.Rig, recoveryKey string) {
	r := rig.NewBlank(t, 6)
	restartWith(r, config)
	recoveryKey, err := r.Format(drives.FormatSpec{}, controller.Protection{Encryption: &keys.Spec{Passphrase: passphrase}})
	r.OK(err)
	store(r)
	return r, recoveryKey
}

func store(r *rig.Rig) {
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
}

func wantState(r *rig.Rig, state, words string) {
	r.T.Helper()
	if s := r.Status(); s.State != state || !strings.Contains(s.Reason, words) || s.Encrypted != (state != drives.Unconfigured) {
		r.T.Fatalf("the array is %s (%s), and encrypted is %t", s.State, s.Reason, s.Encrypted)
	}
}

func changes(r *rig.Rig) (count int64) {
	for _, d := range r.Plugged() {
		count += d.Changes()
	}
	return count
}

func kinds(r *rig.Rig) (all string) {
	for _, s := range paging.All(r.Rooms().Keys.List) {
		all += s.ID + s.Kind + s.RecoveryKey + " "
	}
	return all
}

func TestALockedArrayWritesNothingUntilItIsUnlocked(t *testing.T) {
	r, recoveryKey := encrypted(t, keys.Config{})
	if dumpable, _ := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0); dumpable != 0 {
		t.Error("the process has a key, and could dump core")
	}
	r.Refused(r.Unlock(passphrase), refusal.Conflict, "not locked")
	r.Crash()
	before := changes(r)
	r.Refused(r.Unlock(another), refusal.Invalid, "neither a passphrase nor a recovery key")
	r.Refused(r.Drives.Format(drives.FormatSpec{}), refusal.Conflict, "an array is here")
	r.Refused(r.Drives.Recover("any"), refusal.Conflict, "encrypted")
	r.After(time.Minute)
	if wantState(r, drives.Locked, "need a passphrase"); changes(r) != before || !r.HasAlert("array_locked", alert.Critical) {
		t.Fatal("it has written, or raises no alert")
	}
	r.Pull(rig.Slot(0))
	r.Pull(rig.Slot(1))
	late := r.Pull(rig.Slot(2))
	r.OK(r.Unlock(recoveryKey))
	wantState(r, drives.Failed, "missing")
	r.Plug(late)
	r.After(time.Second)
	r.Holds("db", 1)
}

func TestAnArrayUnlocksItselfOnlyWithItsOwnTPMOrPassphrase(t *testing.T) {
	r, _ := encrypted(t, keys.Config{TPM: chip(1)})
	r.Crash()
	r.Holds("db", 1)
	restartWith(r, keys.Config{Passphrase: passphrase})
	r.Holds("db", 1)
	restartWith(r, keys.Config{Passphrase: another})
	wantState(r, drives.Locked, "given at the start does not unlock it")
	restartWith(r, keys.Config{TPM: chip(2)})
	wantState(r, drives.Locked, "another TPM sealed that")
	r.OK(r.Unlock(passphrase))
	r.Must(r.Rooms().Keys.Change("3", keys.Change{}))
	r.Crash()
	r.Holds("db", 1)
}

func TestSlotsAreAddedChangedAndRemoved(t *testing.T) {
	r, oldKey := encrypted(t, keys.Config{TPM: chip(1)})
	set := r.Rooms().Keys
	r.Refused(rig.ErrOf(set.Add(keys.SlotSpec{Kind: "passphrase", Change: keys.Change{Passphrase: " short \n"}})), refusal.Invalid, "from 8 to 256")
	r.Refused(rig.ErrOf(set.Add(keys.SlotSpec{Kind: "passphrase", Change: keys.Change{Passphrase: "two\nlines of it"}})), refusal.Invalid, "one line")
	r.Refused(rig.ErrOf(set.Add(keys.SlotSpec{Kind: "recovery", Change: keys.Change{Passphrase: another}})), refusal.Invalid, "takes no passphrase")
	r.Refused(set.Remove("9", keys.Proof{}), refusal.NotFound, "no key slot")
	r.Refused(rig.ErrOf(set.Change("2", keys.Change{})), refusal.Conflict, "add a new one")
	r.OK(set.Remove("2", keys.Proof{}))
	r.Refused(set.Remove("1", keys.Proof{}), refusal.Conflict, "the last passphrase or recovery key")
	r.OK(set.Remove("3", keys.Proof{}))
	r.Must(set.Change("1", keys.Change{Passphrase: another}))
	added, err := set.Add(keys.SlotSpec{Kind: "recovery"})
	r.OK(err)
	for _, secret := range []string{another, added.RecoveryKey} {
		r.Crash()
		r.Refused(r.Unlock(passphrase), refusal.Invalid, "neither")
		r.Refused(r.Unlock(oldKey), refusal.Invalid, "neither")
		if r.OK(r.Unlock(secret)); kinds(r) != "1passphrase 4recovery " {
			t.Error(kinds(r))
		}
	}
}

func TestUnderAPurgeDelayATokenCannotLockTheOwnerOut(t *testing.T) {
	plain := rig.New(t)
	plain.SetPurgeDelay(24)
	_, _, err := plain.Rooms().Keys.Encrypt(keys.Spec{Passphrase: another})
	plain.Refused(err, refusal.Conflict, "purge delay")

	r, recoveryKey := encrypted(t, keys.Config{})
	r.SetPurgeDelay(24)
	set, id := r.Rooms().Keys, r.Rooms().ID()
	r.Refused(rig.ErrOf(set.Add(keys.SlotSpec{Kind: "recovery"})), refusal.Invalid, "purge delay")
	r.Refused(rig.ErrOf(set.Change("1", keys.Change{Passphrase: another})), refusal.Invalid, "purge delay")
	r.Refused(set.Remove("1", keys.Proof{CurrentPassphrase: another}), refusal.Invalid, "neither")
	r.Refused(rig.ErrOf(r.Drives.Erase(id)), refusal.Conflict, "purge delay")
	r.OK(set.Remove("1", keys.Proof{CurrentPassphrase: recoveryKey}))
	r.Crash()
	r.Refused(rig.ErrOf(r.Drives.Erase(id)), refusal.Conflict, "purge delay")
	r.OK(r.Unlock(recoveryKey))
	r.Holds("db", 1)
}

func TestAnEncryptionGoesOnAfterACrashAndAwaitsAnAbsentDrive(t *testing.T) {
	r := rig.NewBlank(t, 3)
	restartWith(r, keys.Config{})
	r.OK(r.Drives.Format(drives.FormatSpec{Parity: 1}))
	store(r)
	r.Refused(rig.ErrOf(r.Drives.Erase(r.Rooms().ID())), refusal.Conflict, "not encrypted")
	made, recoveryKey, err := r.Locksmith.Make(keys.Spec{Passphrase: passphrase})
	r.OK(errors.Join(err, r.Rooms().Catalog.Engine.Encrypt(made))) // as if the power failed before the job's first step
	away := r.Pull(rig.Slot(0))
	r.Crash()
	r.Refused(rig.ErrOf(r.Drives.Erase(r.Status().ID)), refusal.Conflict, "not encrypted")
	r.OK(r.Unlock(recoveryKey))
	finish := func() {
		t.Helper()
		r.After(time.Second)
		all := paging.All(r.Jobs.List)
		if r.Finish(all[len(all)-1], nil); all[len(all)-1].Kind != jobs.Encrypt || r.Status().EncryptionProgress != nil {
			t.Fatalf("the jobs are %+v", all)
		}
	}
	if r.Status().EncryptionProgress == nil {
		t.Error("no progress is shown")
	}
	if finish(); !r.HasAlert("drive_unencrypted", alert.Warning) {
		t.Error("the absent drive is not named")
	}
	away.SetFault(simdrive.Healthy)
	r.Plug(away)
	if finish(); r.HasAlert("drive_unencrypted", alert.Warning) || len(paging.All(r.Jobs.List)) != 2 {
		t.Errorf("the alert stays, or the jobs are %+v", paging.All(r.Jobs.List))
	}
	r.Holds("db", 1)
}

func TestErasingALockedArraySparesOtherOwnersAndOtherCopies(t *testing.T) {
	r, _ := encrypted(t, keys.Config{})
	id := r.Rooms().ID()
	r.Stop()
	var copies []*simdrive.Drive
	for n := range 6 {
		copies = append(copies, r.Drive(rig.Slot(n)).Image(rig.Slot(n)))
	}
	restartWith(r, keys.Config{Passphrase: passphrase})
	stranger := r.Drive(rig.Slot(0)).Image(rig.Slot(9))
	r.Stop()
	for _, d := range copies {
		r.Plug(d)
	}
	restartWith(r, keys.Config{Passphrase: passphrase})
	r.Stop()
	r.Plug(stranger)
	reused := r.Drive(rig.Slot(1))
	reused.Spoil(0, true)
	restartWith(r, keys.Config{})
	r.Refused(rig.ErrOf(r.Drives.Erase(id)), refusal.Conflict, "run apart")
	r.Pull(rig.Slot(9))
	before := reused.Changes()
	done, err := r.Drives.Erase(id)
	if r.OK(err); reused.Changes() != before || !slices.Equal(done.Unerased, []string{rig.Slot(1)}) {
		t.Errorf("%+v", done)
	}
}

func TestErasingLeavesBlankDrivesAndNamesThoseItCouldNotReach(t *testing.T) {
	for _, locked := range []bool{false, true} {
		r, _ := encrypted(t, keys.Config{})
		id := r.Rooms().ID()
		r.Pull(rig.Slot(5))
		if r.Crash(); !locked {
			r.OK(r.Unlock(passphrase))
		}
		r.Refused(rig.ErrOf(r.Drives.Erase("yes")), refusal.Invalid, "nothing was erased")
		done, err := r.Drives.Erase(id)
		if r.OK(err); len(done.Erased) != 5 || !slices.Equal(done.Unerased, []string{rig.Slot(5)}) {
			t.Errorf("%+v", done)
		}
		restartWith(r, keys.Config{})
		wantState(r, drives.Unconfigured, "")
		r.OK(r.Drives.Format(drives.FormatSpec{}))
	}
}
