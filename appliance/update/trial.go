package update

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/datapath/drive"
)

const (
	// deadline counts from the kernel's start, so that a controller that keeps dying cannot put it off.
	// It stands still while the array waits to be unlocked.
	deadline = 5 * time.Minute
	// probation is how long the machine must be well without a break. It catches a release that
	// dies as soon as hosts come back to it.
	probation  = 10 * time.Second
	checkEvery = time.Second
)

var errAwaitsUnlock = errors.New("the array waits to be unlocked")

// newRecord says what the trial will be compared with.
func (u *Updater) newRecord() slot.Record {
	record := slot.Record{State: slot.Empty, Boot: u.config.Boot, Before: u.config.Health()}
	record.Unattended = u.config.Unattended != nil && u.config.Unattended()
	if record.Before.Array == drives.Locked {
		// Nobody knows how it is, so it must come to serve. The first release would rank "locked" below "failed".
		record.Before.Array = "degraded"
	}
	return record
}

func (u *Updater) overdue() bool { return time.Since(u.config.Booted)-u.waits.total >= deadline }

// Judge confirms the running firmware if it is on trial and proves well, and reboots if it does not.
// It returns when it has done either, or stop ends.
func (u *Updater) Judge(stop context.Context, power machine.Power) {
	wellSince, examined := time.Now(), time.Now()
	announce := sync.OnceFunc(func() { u.config.Log.Info("the update's trial waits until the array is unlocked") })
	for ticks := time.Tick(checkEvery); u.Status().State == machine.OnTrial; {
		trouble := u.examine()
		if errors.Is(trouble, errAwaitsUnlock) {
			announce()
			u.waits.add(time.Since(examined))
		}
		if examined = time.Now(); trouble != nil {
			wellSince = time.Now()
		} else if time.Since(wellSince) < probation {
			trouble = fmt.Errorf("it has not been well for %v", probation)
		} else if trouble = u.confirm(); trouble == nil {
			u.config.Log.Info("the update is confirmed", "version", u.Status().Version)
			u.settle()
			return
		}
		if u.overdue() {
			u.config.Log.Error("the update has failed its trial; going back", "reason", trouble)
			power.Reboot()
			return
		}
		select {
		case <-ticks:
		case <-stop.Done():
			return
		}
	}
}

func (u *Updater) examine() (err error) {
	if u.locked(func() { err = u.unusable }); err != nil {
		if running, spare, err := u.open(); err == nil {
			u.settleIfConfirmed(running)
			running.Close()
			spare.Close()
		}
		return err
	}
	var record slot.Record
	u.locked(func() { record = u.running.Record })
	return regression(record, u.config.Health())
}

// regression says in what way the machine is worse than it was. The array's state alone would not
// do: it rebuilds round drives that have lost their driver, and is healthy with no network.
func regression(record slot.Record, now slot.Health) error {
	before, locked := record.Before, now.Array == drives.Locked
	rank := map[string]int{"unconfigured": 0, "failed": 1, "read_only": 2, "degraded": 3, "rebuilding": 3, "healthy": 4}
	switch {
	case now.Array == "":
		return errors.New("the controller is not serving")
	case !locked && rank[now.Array] < rank[before.Array]:
		return fmt.Errorf("the array is %s, which is worse than %s", now.Array, before.Array)
	case now.Drives < before.Drives:
		return fmt.Errorf("there were %d drives, and there are %d", before.Drives, now.Drives)
	case now.Addresses == 0 && before.Addresses > 0:
		return errors.New("the machine has no network address")
	case locked && record.Unattended:
		return errors.New("the TPM unlocked the array, and no longer does")
	case locked:
		return errAwaitsUnlock
	}
	return nil
}

func (u *Updater) confirm() error {
	defer drive.StepAside()()
	running, spare, err := u.openPartitions()
	if err != nil {
		return err
	}
	defer running.Close()
	defer spare.Close()
	var record slot.Record
	u.locked(func() {
		record = u.running.Record
		record.State = u.spare.State.Successor()
	})
	if err := commitRecord(running, record); err != nil {
		return mediumFailed(err)
	}
	u.locked(func() { u.running.Record = record })
	return nil
}
