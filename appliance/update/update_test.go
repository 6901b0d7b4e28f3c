package update

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/appliance/update/slot"
	"github.com/basalt-storage/basalt/controller/refusal"
)

func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(newRig(t, bundle.Seal{Signer: testKey(1)})) })
}

func (r *rig) expectRefusal(upload io.Reader, cause refusal.Cause, reason string) {
	r.t.Helper()
	_, err := r.Install(upload)
	if refusal, ok := errors.AsType[*refusal.Error](err); !ok || refusal.Cause != cause || !strings.Contains(refusal.Message, reason) {
		r.t.Errorf("got %v, want %q", err, reason)
	}
}

func TestAnUpdateIsStagedTriedAndConfirmed(t *testing.T) {
	withRig(t, func(r *rig) {
		for n := 2; n <= 6; n++ { // round the confirmed states, in both slots
			old, next := fmt.Sprint("v", n-1), fmt.Sprint("v", n)
			r.mustInstall(signed(t, next))
			r.Updater = New(r.config) // the controller may be restarted at any time
			r.expect("staged", old, next)
			r.boot()
			r.Updater = New(r.config)
			r.expect("trial", next, old)
			r.expectRefusal(signed(t, "v9"), refusal.Conflict, "on trial")
			r.judge()
			r.expect("confirmed", next, old)
			r.boot()
			r.expect("confirmed", next, old)
		}
	})
}

// The spare starts as empty, as the firmware before, and as an update that is staged.
func TestPowerCutAtEveryStep(t *testing.T) {
	const tears = 8
	v3 := large(t, "v3")
	for name, prepare := range map[string]func(*rig){
		"empty":  func(*rig) {},
		"older":  func(r *rig) { r.update("v2") },
		"staged": func(r *rig) { r.mustInstall(signed(t, "v2")) },
	} {
		t.Run(name, func(t *testing.T) {
			for steps, finished := 0, false; !finished; steps++ {
				for seed := range uint64(tears) {
					withRig(t, func(r *rig) {
						prepare(r)
						r.random = rand.New(rand.NewPCG(uint64(steps), seed))
						finished = r.updateWithCutAfter(steps, v3)
					})
				}
				finished = finished || t.Failed()
			}
		})
	}
}

// Each boot checks that the loader has a confirmed slot, and that the one it picks is whole.
func (r *rig) updateWithCutAfter(steps int, v3 []byte) (finished bool) {
	old := r.Status().Version
	r.stepsLeft = steps
	if _, err := r.Install(bytes.NewReader(v3)); err == nil {
		r.boot()
		r.judge()
		finished = r.Status().Version == "v3" && r.Status().State == "confirmed"
	}
	mayBeConfirmed := r.Status().Version == "v3"
	r.cutPower()
	r.boot()
	if r.Status().State == "trial" {
		r.boot() // it gets one try
	}
	switch now := r.Status().Version; {
	case finished && now != "v3", now != old && (now != "v3" || !mayBeConfirmed):
		r.t.Errorf("after %d steps, %s gave way to %s", steps, old, now)
	}
	r.update("v4")
	r.boot()
	if s := r.Status(); s.Version != "v4" || s.State != "confirmed" {
		r.t.Errorf("after %d steps, the next update ends as %+v", steps, s)
	}
	return finished
}

func TestAConfirmationIsMadeDurableBeforeTheWayBackIsOverwritten(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustInstall(signed(t, "v2"))
		r.boot()
		r.stepsLeft = 1 // the controller writes it, and dies before the flush
		r.judge()
		r.stepsLeft = -1
		r.Updater = New(r.config)
		r.mustInstall(signed(t, "v3"))
		if len(r.slots["b"].unflushed) > 0 {
			t.Error("a power cut now could leave no slot confirmed")
		}
	})
}

func (r *rig) expectSettled(want bool, when string) {
	r.t.Helper()
	settled := false
	select {
	case <-r.Confirmed():
		settled = true
	default:
	}
	if settled != want {
		r.t.Errorf("%s, the format may be raised: %t", when, settled)
	}
}

func TestOnlyADurableConfirmationLetsTheFormatBeRaised(t *testing.T) {
	withRig(t, func(r *rig) {
		r.expectSettled(true, "on an ordinary boot")
		r.mustInstall(signed(t, "v2"))
		r.boot()
		r.expectSettled(false, "on trial")
		r.stepsLeft = 1 // the controller writes it, and cannot flush
		r.judge()
		r.expectSettled(false, "after a failed flush")
		r.Updater = New(r.config)
		r.expectSettled(false, "restarted while the flush still fails")

		config, blind := r.config, r.config
		blind.Open = func(string) (Partition, error) { return nil, fs.ErrNotExist }
		r.Updater = New(blind)
		r.expectSettled(false, "restarted past the deadline without the medium")

		r.stepsLeft = -1
		r.Updater = New(config)
		r.expectSettled(true, "restarted after the confirmation")
		if len(r.slots["b"].unflushed) > 0 {
			t.Error("a power cut now could bring the old firmware back")
		}
		r.update("v3")
		r.expectSettled(true, "once confirmed")
	})
}

func TestATrialThatLeavesTheMachineWorseGoesBack(t *testing.T) {
	for _, worse := range []slot.Health{
		{Array: "", Drives: 6, Addresses: 1},
		{Array: "unconfigured", Drives: 6, Addresses: 1},
		{Array: "degraded", Drives: 6, Addresses: 1},
		{Array: "healthy", Drives: 5, Addresses: 1},
		{Array: "healthy", Drives: 6, Addresses: 0},
	} {
		withRig(t, func(r *rig) {
			r.mustInstall(signed(t, "v2"))
			r.boot()
			r.health = worse
			time.Sleep(time.Minute)
			r.Updater = New(r.config) // does not put the deadline off
			if r.judge(); !r.rebooted || time.Since(r.config.Booted) != deadline {
				t.Errorf("%+v: rebooted is %t after %v", worse, r.rebooted, time.Since(r.config.Booted))
			}
			r.boot()
			r.expect("rolled_back", "v1", "v2")
			r.health.Array = "failed"
			r.update("v3") // no worse than that
			r.expect("confirmed", "v3", "v1")
		})
	}
}

func TestHealthThatComesAndGoesConfirmsNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustInstall(signed(t, "v2"))
		r.boot()
		r.config.Health = func() slot.Health {
			if time.Since(r.config.Booted)%probation == 0 {
				return slot.Health{}
			}
			return r.health
		}
		if r.judge(); !r.rebooted {
			t.Errorf("the status is %+v", r.Status())
		}
	})
}

func TestATrialThatCannotFindTheMediumGoesBack(t *testing.T) {
	for absence, wantReboot := range map[time.Duration]bool{time.Minute: false, time.Hour: true} {
		withRig(t, func(r *rig) {
			r.mustInstall(signed(t, "v2"))
			r.boot()
			config := r.config
			config.Open = func(name string) (Partition, error) {
				if time.Since(config.Booted) < absence {
					return nil, fs.ErrNotExist
				}
				return r.slots[name], nil
			}
			r.Updater = New(config)
			if r.judge(); r.rebooted != wantReboot || r.slots["b"].record().State.IsConfirmed() == wantReboot {
				t.Errorf("absent for %v: rebooted is %t, and the status %+v", absence, r.rebooted, r.Status())
			}
		})
	}
}

func TestAnUpdateThatTheLoaderPassedOverIsGivenUp(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustInstall(signed(t, "v2"))
		writes := 0
		r.slots["b"].forget = func(int64) bool { writes++; return writes == 1 }
		for range 2 {
			r.boot()
			r.expect("rolled_back", "v1", "v2")
		}
	})
}

func TestNothingIsWrittenWithoutAGoodSignature(t *testing.T) {
	withRig(t, func(r *rig) {
		r.mustInstall(signed(t, "v2"))
		before := slices.Clone(r.slots["b"].seen)
		r.expectRefusal(bytes.NewReader(release(t, "v3", 2, bundle.Seal{Signer: testKey(2)})), refusal.Invalid, "not by a trusted key")
		r.expectRefusal(bytes.NewReader(release(t, "v3", 2, bundle.Seal{})), refusal.Invalid, "not signed")
		if !bytes.Equal(r.slots["b"].seen, before) {
			t.Error("the spare slot was written to")
		}
		r.expect("staged", "v1", "v2")
	})
}

func TestAFailedUploadOrMediumArmsNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		v2 := large(t, "v2")
		r.expectRefusal(bytes.NewReader(v2[:chunk+100]), refusal.Invalid, "cut short")
		r.expectRefusal(io.MultiReader(bytes.NewReader(v2[:5000]), iotest.ErrReader(errors.New("reset"))),
			refusal.Invalid, "broke off: reset")
		r.slots["b"].forget = func(offset int64) bool { return offset > chunk }
		r.expectRefusal(bytes.NewReader(v2), refusal.Unavailable, "does not give back")
		r.stepsLeft = 3
		r.expectRefusal(bytes.NewReader(v2), refusal.Unavailable, errPower.Error())
		r.expect("confirmed", "v1", "")
		r.boot()
		r.expect("confirmed", "v1", "")
	})
}

func TestOneInstallAtATime(t *testing.T) {
	withRig(t, func(r *rig) {
		upload, sender := io.Pipe()
		go func() { _, _ = r.Install(upload) }() // the status tells how it went
		synctest.Wait()
		r.expectRefusal(signed(t, "v3"), refusal.Conflict, "another update")
		_, err := io.Copy(sender, signed(t, "v2"))
		sender.CloseWithError(err)
		synctest.Wait()
		r.expect("staged", "v1", "v2")
	})
}

// Slot a of a fresh stick is all that it has to boot.
func TestAStickThatWasSwappedIsLeftAlone(t *testing.T) {
	withRig(t, func(r *rig) {
		r.update("v2")
		r.slots = newRig(t, bundle.Seal{}).slots
		r.expectRefusal(signed(t, "v3"), refusal.Conflict, "not the one that was booted")
	})
}

func TestKeysComeFromTheMediumAndTheRunningBundle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		public := func(seed byte) []ed25519.PublicKey { return []ed25519.PublicKey{bundle.PublicHalf(testKey(seed))} }
		r := newRig(t, bundle.Seal{})
		r.expectRefusal(signed(t, "v2"), refusal.Conflict, "no key is trusted")
		r.config.Keys = public(1)
		r.mustInstall(bytes.NewReader(release(t, "v2", 2, bundle.Seal{Signer: testKey(1), Trust: public(2)})))
		r.boot() // without the medium's key
		r.judge()
		r.expectRefusal(signed(t, "v3"), refusal.Invalid, "not by a trusted key")
		r.mustInstall(bytes.NewReader(release(t, "v3", 2, bundle.Seal{Signer: testKey(2)})))
	})
}
