package update

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/datapath/drive"
)

const (
	// deadline counts from the kernel's start, so that a controller that keeps dying cannot put it off.
	deadline = 5 * time.Minute
	// probation is how long the machine must be well without a break. It catches a release that
	// dies as soon as hosts come back to it.
	probation  = 10 * time.Second
	checkEvery = time.Second
)

// Judge confirms the running firmware if it is on trial and proves well, and reboots if it does not.
// It returns when it has done either, or stop ends.
func (u *Updater) Judge(stop context.Context, power machine.Power) {
	wellSince := time.Now()
	for ticks := time.Tick(checkEvery); u.Status().State == machine.OnTrial; {
		trouble := u.examine()
		if trouble != nil {
			wellSince = time.Now()
		} else if time.Since(wellSince) < probation {
			trouble = fmt.Errorf("it has not been well for %v", probation)
		} else if trouble = u.confirm(); trouble == nil {
			u.config.Log.Info("the update is confirmed", "version", u.Status().Version)
			u.settle()
			return
		}
		if time.Since(u.config.Booted) >= deadline {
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
	var before slot.Health
	u.locked(func() { before = u.running.Before })
	return regression(before, u.config.Health())
}

// regression says in what way the machine is worse than it was. The array's state alone would not
// do: it rebuilds round drives that have lost their driver, and is healthy with no network.
func regression(before, now slot.Health) error {
	rank := map[string]int{"unconfigured": 0, "failed": 1, "read_only": 2, "degraded": 3, "rebuilding": 3, "healthy": 4}
	switch {
	case now.Array == "":
		return errors.New("the controller is not serving")
	case rank[now.Array] < rank[before.Array]:
		return fmt.Errorf("the array was %s, and is %s", before.Array, now.Array)
	case now.Drives < before.Drives:
		return fmt.Errorf("there were %d drives, and there are %d", before.Drives, now.Drives)
	case now.Addresses == 0 && before.Addresses > 0:
		return errors.New("the machine has no network address")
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
