package volumes

import (
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// This file sets the purge delay, and keeps the mark on the drives that goes with it.

const (
	// MaxPurgeDelayHours is a year.
	MaxPurgeDelayHours = 365 * 24
	// UsualPurgeDelayHours is what set-up offers.
	UsualPurgeDelayHours = 24

	momentLayout = "2006-01-02 15:04 UTC"
)

// PurgeDelay describes the delay.
type PurgeDelay struct {
	Hours int
	// Lower takes its place at LowerAt, unless that is zero.
	Lower   int
	LowerAt time.Time
}

// CheckPurgeDelay refuses a delay that no array could have.
func CheckPurgeDelay(hours int) error {
	if hours < 0 || hours > MaxPurgeDelayHours {
		return refusal.BadField("purge_delay_hours", "the purge delay is from 1 to %d hours, or 0 for none", MaxPurgeDelayHours)
	}
	return nil
}

// PurgeDelay returns the delay that is in force.
func (set *Set) PurgeDelay() PurgeDelay {
	set.mu.RLock()
	defer set.mu.RUnlock()
	now := set.catalog.Clock.Read()
	d := set.delay.at(now)
	described := PurgeDelay{Hours: d.Hours}
	if d.isFalling() {
		described.Lower, described.LowerAt = d.Lower, now.When(d.Asked, d.length()).Truncate(time.Second)
	}
	return described
}

// PlanPurgeDelay is part of a change to the settings, and requires that in hand. It marks the drives
// at once, so that no crash leaves a delay without the mark. A chore clears a mark that has no delay.
func (set *Set) PlanPurgeDelay(hours int) (catalog.Change, error) {
	if err := CheckPurgeDelay(hours); err != nil {
		return catalog.Change{}, err
	}
	if hours > 0 {
		if err := set.catalog.RefuseIfHeld(); err != nil {
			return catalog.Change{}, err
		}
		if err := set.catalog.Engine.SetGuarded(true); err != nil {
			return catalog.Change{}, refusal.Explain(err)
		}
	}
	return set.delaying(set.delay.changedTo(hours, set.catalog.Clock.Read())), nil
}

func (set *Set) delaying(d purgeDelay) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) { delayRecords.Put(t, catalog.Sole, d) }, Apply: func() { set.delay = d }}
}

// LiftPurgeDelay ends the delay at once, and lets all that it holds be purged. It destroys nothing.
// It is for someone at the machine: no route and no page may lead here.
func (set *Set) LiftPurgeDelay() error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	if now := set.catalog.Clock.Read(); set.protects(now) {
		if err := set.catalog.CommitAll(set.delaying(purgeDelay{Lifted: now})); err != nil {
			return err
		}
	}
	return refusal.Explain(set.catalog.Engine.SetGuarded(false))
}

// protects reports whether there is a delay, or an earlier one still holds something.
func (set *Set) protects(now clock.Reading) bool {
	if set.delay.at(now).Hours > 0 {
		return true
	}
	for _, v := range set.deleted.byAge.Scan {
		if set.delay.holds(v.deletion(), now) {
			return true
		}
	}
	for _, s := range set.deletedSnapshots.Scan {
		if set.delay.holds(s.Deleted, now) {
			return true
		}
	}
	return false
}

// unguardIfDone is a chore. It saves the age first, or a crash could bring the delay back without its mark.
func (set *Set) unguardIfDone() error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	now := set.catalog.Clock.Read()
	if !set.catalog.Engine.Guarded() || set.protects(now) {
		return nil
	}
	if err := set.catalog.CommitAll(set.delaying(set.delay.at(now))); err != nil {
		return err
	}
	return set.catalog.Engine.SetGuarded(false)
}

// deletionNow requires a change in hand.
func (set *Set) deletionNow() deletion {
	now := set.catalog.Clock.Read()
	now.Wall = now.Wall.Truncate(time.Second)
	return deletion{now, set.delay.at(now).length()}
}

// heldUntil is zero for what may be purged now.
func (set *Set) heldUntil(of deletion, now clock.Reading) time.Time {
	if !set.delay.holds(of, now) {
		return time.Time{}
	}
	return now.When(of.Reading, set.delay.at(now).hold(of))
}

func (set *Set) refuseIfHeld(name string, of deletion) error {
	if until := set.heldUntil(of, set.catalog.Clock.Read()); !until.IsZero() {
		return refusal.New(refusal.Conflict, "the purge delay keeps %q until %s; only someone at the machine can lift it", name, until.Format(momentLayout))
	}
	return nil
}

// AwaitsAge reports whether anything will happen once the array has run for long enough.
func (set *Set) AwaitsAge() bool {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return set.deleted.len()+set.deletedSnapshots.Len() > 0 || set.delay.at(set.catalog.Clock.Read()).isFalling()
}

// delayAlerts tells the owner while there is still time to object. It requires mu.
func (set *Set) delayAlerts() []alert.Alert {
	now := set.catalog.Clock.Read()
	d := set.delay.at(now)
	if !d.isFalling() {
		return nil
	}
	return []alert.Alert{alert.New("purge_delay_lowered", alert.Warning,
		"the purge delay falls from %d hours to %d at %s: if that is not wanted, set it to %[1]d again, and see in the audit log who asked",
		d.Hours, d.Lower, now.When(d.Asked, d.length()).Format(momentLayout))}
}
