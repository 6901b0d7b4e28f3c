// Package update installs firmware in the spare slot, and sees it through its trial.
package update

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/drive"
)

type Config struct {
	Slot    string // that was booted; empty after a boot from the network
	Trial   bool   // the boot loader says that this boot began as a trial
	Boot    string // the kernel's id of this boot
	Booted  time.Time
	Version string // of the program, for when there is no slot to ask
	Kernel  string
	Keys    []ed25519.PublicKey // trusted besides those that the running bundle names
	Open    func(slot string) (Partition, error)
	Health  func() slot.Health
	Guarded func() bool // reports whether a purge delay protects any drive; may be nil
	Log     *slog.Logger

	// Unattended reports whether the array is encrypted, and needs nobody to unlock it. It may be nil, and may be slow.
	Unattended func() bool
	// WaitFile is in memory, where it outlives the controller and not the boot. It may be empty.
	WaitFile string
}

// An Updater is the only writer of the slots while Linux runs. An update takes the spare one
// through these states, each durable and read back before the next step begins:
//
//  1. Empty, once the signature has been checked. The bundle is then written.
//  2. Armed, once the bundle has been read back whole.
//  3. Tried, by the boot loader, before it loads anything. No later boot will pick it.
//  4. Confirmed, by the new firmware, once it has been healthy for a while.
//
// Until step 4 every other boot is of the old slot, to which nothing has been written. So going back
// takes no work, and cannot fail to happen. All of this is on the medium, and a controller that is
// restarted carries on from there.
type Updater struct {
	config    Config
	confirmed chan struct{}
	settle    func()  // closes confirmed, once
	waits     waitLog // is Judge's

	mu             sync.Mutex
	running, spare contents
	unusable       error // why the slots could not be read, the last time that it was tried
	installing     bool
}

// New reads the slots. If it cannot, Status says why.
func New(config Config) *Updater {
	u := &Updater{config: config, confirmed: make(chan struct{}), waits: readWaitLog(config.WaitFile)}
	u.settle = sync.OnceFunc(func() { close(u.confirmed) })
	running, spare, err := u.open()
	if err != nil {
		if config.Trial && !u.overdue() { // the update may have lost the medium's driver
			u.running.State, u.running.Version = slot.Tried, config.Version
		} else if !config.Trial {
			u.settle()
		}
		return u
	}
	defer running.Close()
	defer spare.Close()
	u.settleIfConfirmed(running)
	if record := u.spare.Record; record.State == slot.Armed && record.Boot != config.Boot {
		record.State = slot.Tried // left armed, it might start at some boot months from now
		config.Log.Error("the boot loader could not record a trial on the boot medium, and passed the update over")
		if err := commitRecord(spare, record); err != nil {
			config.Log.Error("the update cannot be disarmed", "error", err)
		}
	}
	if s := u.Status(); s.State == machine.RolledBack {
		config.Log.Warn("the last update did not come up", "update", s.OtherVersion, "running", s.Version)
	}
	return u
}

// Confirmed is closed once it is certain that no power cut brings back the firmware that this one replaces.
func (u *Updater) Confirmed() <-chan struct{} { return u.confirmed }

// settleIfConfirmed follows a reading of the slots.
func (u *Updater) settleIfConfirmed(running Partition) {
	if u.Status().State == machine.OnTrial {
		return
	}
	// A controller may have died between writing its confirmation and flushing it. An install flushes it first.
	var mayBeUnflushed bool
	u.locked(func() { mayBeUnflushed = u.config.Trial && u.spare.State.IsConfirmed() })
	if mayBeUnflushed && running.Sync() != nil {
		u.locked(func() { u.running.State = slot.Tried })
		return
	}
	u.settle()
}

// open reads the slots afresh each time, since a stick can be pulled and another put in its place.
func (u *Updater) open() (running, spare Partition, err error) {
	var mine, other contents
	running, spare, err = u.openPartitions()
	if err == nil {
		mine, other = readContents(running), readContents(spare)
		if mine.Version == "" && !mine.State.IsConfirmed() {
			err = errors.Join(errors.New("the boot medium is not the one that was booted; reboot first"), running.Close(), spare.Close())
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.unusable = err; err == nil {
		u.running, u.spare = mine, other
	}
	return running, spare, err
}

func (u *Updater) openPartitions() (running, spare Partition, err error) {
	other, booted := map[string]string{layout.SlotA: layout.SlotB, layout.SlotB: layout.SlotA}[u.config.Slot]
	if !booted {
		return nil, nil, errors.New("this machine was not started from a boot medium; replace the kernel and initramfs where it gets them")
	}
	if running, err = u.config.Open(u.config.Slot); err != nil {
		return nil, nil, mediumFailed(err)
	}
	if spare, err = u.config.Open(other); err != nil {
		return nil, nil, errors.Join(mediumFailed(err), running.Close())
	}
	return running, spare, nil
}

func (u *Updater) Status() machine.FirmwareStatus {
	u.mu.Lock()
	defer u.mu.Unlock()
	status := machine.FirmwareStatus{
		Version: cmp.Or(u.running.Version, u.config.Version), Kernel: u.config.Kernel, Slot: u.config.Slot,
		State: u.state(), OtherVersion: u.spare.Version, Keys: bundle.Fingerprints(u.keys()),
	}
	if err := cmp.Or(u.unusable, u.obstacle()); err != nil {
		status.Obstacle = err.Error()
	} else if u.installing {
		status.Obstacle = errBusy.Error()
	}
	return status
}

func (u *Updater) state() string {
	switch {
	case u.running.Version != "" && !u.running.State.IsConfirmed():
		return machine.OnTrial
	case u.spare.State == slot.Armed && u.spare.Boot == u.config.Boot:
		return machine.Staged
	case slices.Contains([]slot.State{slot.Armed, slot.Tried, u.running.State.Successor()}, u.spare.State):
		// The loader would have taken the other slot if it could, or has before.
		return machine.RolledBack
	}
	return machine.Confirmed
}

func (u *Updater) keys() (keys []ed25519.PublicKey) {
	for _, key := range slices.Concat(u.running.Keys, u.config.Keys) {
		if !slices.ContainsFunc(keys, func(k ed25519.PublicKey) bool { return k.Equal(key) }) {
			keys = append(keys, key)
		}
	}
	return keys
}

var (
	errBusy    = errors.New("another update is being installed")
	errOnTrial = errors.New("the running firmware is on trial, and the other slot is its way back; wait until it is confirmed")
	errNoKey   = errors.New("no key is trusted to sign updates; put a public key in /" +
		layout.SettingsDir + "/" + layout.Keys + " on the boot medium and reboot")
)

func (u *Updater) obstacle() error {
	switch {
	case u.state() == machine.OnTrial:
		return errOnTrial
	case len(u.keys()) == 0:
		return errNoKey
	}
	return nil
}

func (u *Updater) Install(upload io.Reader) (machine.FirmwareStatus, error) {
	if err := u.begin(); err != nil {
		return u.Status(), asRefusal(refusal.Conflict, err)
	}
	defer drive.StepAside()()
	err := u.install(upload)
	u.locked(func() { u.installing = false })
	return u.Status(), err
}

func (u *Updater) begin() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.installing {
		return errBusy
	}
	if u.state() == machine.OnTrial { // the medium may say otherwise, of a confirmation that is not durable yet
		return errOnTrial
	}
	u.installing = true
	return nil
}

func (u *Updater) install(upload io.Reader) error {
	running, spare, err := u.open()
	if err != nil {
		return asRefusal(refusal.Conflict, err)
	}
	defer running.Close()
	defer spare.Close()
	var keys []ed25519.PublicKey
	if u.locked(func() { keys, err = u.keys(), u.obstacle() }); err != nil {
		return asRefusal(refusal.Conflict, err)
	}
	head, err := bundle.ReadHead(upload)
	if err == nil {
		err = head.Verify(keys)
	}
	if err != nil {
		return uploadFailed(err)
	}
	if err := u.refuseIfUnguarding(head.Manifest); err != nil {
		return err
	}
	// A controller may have died between writing its confirmation and flushing it.
	if err := running.Sync(); err != nil {
		return mediumFailed(err)
	}
	err = u.stage(spare, head, upload)
	now := readContents(spare)
	u.locked(func() { u.spare = now })
	return err
}

func (u *Updater) stage(spare Partition, head bundle.Head, body io.Reader) error {
	record := u.newRecord()
	if err := commit(spare, slot.Preamble(record), 0); err != nil {
		return mediumFailed(err)
	}
	u.locked(func() { u.spare = contents{Record: record} })
	if uploadErr, mediumErr := commitBundle(spare, head, body); uploadErr != nil {
		return uploadFailed(uploadErr)
	} else if mediumErr != nil {
		return mediumFailed(mediumErr)
	}
	record.State = slot.Armed
	// A delay may have been set during the upload. From here on, CheckPurgeDelay sees what is coming.
	u.locked(func() { u.spare = contents{record, head.Manifest} })
	if err := u.refuseIfUnguarding(head.Manifest); err != nil {
		return err
	}
	if err := commitRecord(spare, record); err != nil {
		return mediumFailed(err)
	}
	u.config.Log.Info("an update is staged; the next boot tries it", "version", head.Version)
	return nil
}

func (u *Updater) locked(do func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	do()
}

func asRefusal(cause refusal.Cause, err error) error {
	return &refusal.Error{Cause: cause, Message: err.Error()}
}

func mediumFailed(err error) error {
	return asRefusal(refusal.Unavailable, fmt.Errorf("the boot medium cannot be used: %w", err))
}

func uploadFailed(err error) error {
	if _, invalid := errors.AsType[bundle.InvalidError](err); !invalid {
		err = fmt.Errorf("the upload broke off: %w", err)
	}
	return asRefusal(refusal.Invalid, err)
}
