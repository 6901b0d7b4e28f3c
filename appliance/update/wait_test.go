package update

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/appliance/update/slot"
)

// bootLocked starts the trial of v2.
func (r *rig) bootLocked() {
	r.mustInstall(signed(r.t, "v2"))
	r.boot()
	r.config.WaitFile, r.health.Array = filepath.Join(r.t.TempDir(), "run", "waited"), "locked"
	r.Updater = New(r.config)
}

func (r *rig) judgeFor(d time.Duration) {
	stop, cancel := context.WithTimeout(r.t.Context(), d+checkEvery/2)
	defer cancel()
	r.Judge(stop, r)
}

func (r *rig) expectWaiting() {
	r.t.Helper()
	if r.judgeFor(deadline); r.rebooted {
		r.t.Fatal("the trial has failed for want of a passphrase")
	}
	r.expect("trial", "v2", "v1")
	r.expectSettled(false, "while the array is locked")
}

func TestATrialWaitsForTheUnlock(t *testing.T) {
	for _, before := range []string{"healthy", "locked", "failed"} {
		withRig(t, func(r *rig) {
			r.health.Array = before
			r.bootLocked()
			r.expectWaiting()

			r.health.Array = "" // the controller is restarted, and takes a while
			r.Updater = New(r.config)
			r.judgeFor(time.Minute)
			r.health.Array = "locked"
			r.expectWaiting()

			r.health.Array = "healthy"
			r.judgeFor(probation - checkEvery)
			r.expect("trial", "v2", "v1")
			r.judge()
			r.expect("confirmed", "v2", "v1")
		})
	}
}

func TestTheDeadlineRunsAgainAfterTheUnlock(t *testing.T) {
	for _, before := range []string{"healthy", "locked"} {
		withRig(t, func(r *rig) {
			r.health.Array = before
			r.bootLocked()
			r.expectWaiting()
			r.health.Array = "read_only"
			unlocked := time.Now()
			if r.judge(); !r.rebooted || (time.Since(unlocked)-deadline).Abs() > checkEvery {
				t.Errorf("%s before: rebooted is %t, %v after the unlock", before, r.rebooted, time.Since(unlocked))
			}
		})
	}
}

func TestALockIsNoExcuseForAMachineThatIsWorse(t *testing.T) {
	for name, c := range map[string]struct {
		unattended bool
		now        slot.Health
	}{
		"a drive fewer": {now: slot.Health{Array: "locked", Drives: 5, Addresses: 1}},
		"no address":    {now: slot.Health{Array: "locked", Drives: 6}},
		"no TPM":        {now: slot.Health{Array: "locked", Drives: 6, Addresses: 1}, unattended: true},
	} {
		withRig(t, func(r *rig) {
			r.config.Unattended = func() bool { return c.unattended }
			r.bootLocked()
			r.health = c.now
			if r.judgeFor(2 * deadline); !r.rebooted || time.Since(r.config.Booted) != deadline {
				t.Errorf("%s: rebooted is %t after %v", name, r.rebooted, time.Since(r.config.Booted))
			}
		})
	}
}

// The first release takes a state that it does not know for the worst, and would confirm itself over drives that it cannot read.
func TestAnUpdateMadeWhileLockedIsJudgedByAStateThatEveryReleaseKnows(t *testing.T) {
	withRig(t, func(r *rig) {
		r.health.Array = "locked"
		if r.mustInstall(signed(t, "v2")); r.slots["b"].record().Before.Array != "degraded" {
			t.Errorf("the record is %+v", r.slots["b"].record())
		}
	})
}
