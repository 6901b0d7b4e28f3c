// Package settings keeps the administrator's choices for the whole array.
//
// A change is made whole or not at all, although its parts live in four places: the datapath's tuning
// here, the scrub's interval with its schedule, the purge delay with the volumes, and the room for a rebuild in the superblock.
package settings

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Settings are the administrator's choices for the whole array. In an answer
// every choice is set. In a change, those that are left out stay as they are.
type Settings struct {
	Name *string `json:"name,omitempty" doc:"What the console, mail and syslog call the array. An empty one brings back the default."`

	ScrubIntervalHours *int  `json:"scrub_interval_hours,omitempty" doc:"From the end of one scrub to the start of the next. 0 turns the schedule off."`
	RebuildRoom        *bool `json:"rebuild_room,omitempty" doc:"Keep as much free as the largest drive holds, so that it can always be rebuilt. Off, that space is usable."`
	PurgeDelayHours    *int  `json:"purge_delay_hours,omitempty" doc:"How long whatever is deleted is kept, whoever asks. 0 is no delay. A lower value takes effect only after the present delay."`
	Tuning

	PendingPurgeDelayHours *int      `json:"pending_purge_delay_hours,omitempty" readOnly:"true" doc:"A lower delay that has been asked for, if there is one."`
	PendingPurgeDelayAt    time.Time `json:"pending_purge_delay_at,omitzero" readOnly:"true" doc:"When that takes effect, if the array runs until then."`
}

// Volumes is what the settings need of them.
type Volumes interface {
	PurgeDelay() volumes.PurgeDelay
	PlanPurgeDelay(hours int) (catalog.Change, error)
}

// Scrubs is what the settings need of the scrub's schedule.
type Scrubs interface {
	IntervalHours() int
	PlanInterval(hours int) (catalog.Change, error)
}

// A Keeper has an array's settings.
type Keeper struct {
	catalog *catalog.Catalog
	scrubs  Scrubs
	volumes Volumes
	name    atomic.Pointer[string]
	// checkFirmware says why the machine could not uphold a purge delay. It may be nil.
	checkFirmware func() error

	mu     sync.RWMutex
	tuning Tuning
}

// Load reads the tuning, and puts it into effect.
func Load(cat *catalog.Catalog, scrubs Scrubs, all Volumes, checkFirmware func() error) (*Keeper, error) {
	k := &Keeper{catalog: cat, scrubs: scrubs, volumes: all, checkFirmware: checkFirmware}
	if err := k.loadName(); err != nil {
		return nil, err
	}
	return k, tuningRecords.Each(k.catalog, func(_ string, t Tuning) error {
		if err := k.catalog.Engine.Tune(t.forEngine()); err != nil { // from a later release; no reason to stay down
			k.catalog.Log.Warn("using the default tuning", "cause", err)
		} else {
			k.tuning = t
		}
		return nil
	})
}

// Get returns the array's settings.
func (k *Keeper) Get() Settings {
	hours, room, delay := k.scrubs.IntervalHours(), k.catalog.Engine.Status().RebuildRoom, k.volumes.PurgeDelay()
	k.mu.RLock()
	defer k.mu.RUnlock()
	s := Settings{Name: new(k.Name()), ScrubIntervalHours: &hours, RebuildRoom: &room, PurgeDelayHours: &delay.Hours, Tuning: k.tuning.over(defaultTuning)}
	if !delay.LowerAt.IsZero() {
		s.PendingPurgeDelayHours, s.PendingPurgeDelayAt = &delay.Lower, delay.LowerAt
	}
	return s
}

// Change makes all of a change or, if the result would make no sense, none.
func (k *Keeper) Change(change Settings) error {
	k.catalog.BeginChange()
	defer k.catalog.EndChange()
	var changes []catalog.Change
	if change.Name != nil {
		naming, err := k.planName(*change.Name)
		if err != nil {
			return err
		}
		changes = append(changes, naming)
	}
	if hours := change.ScrubIntervalHours; hours != nil {
		interval, err := k.scrubs.PlanInterval(*hours)
		if err != nil {
			return err
		}
		changes = append(changes, interval)
	}
	tuning := change.over(k.tuning)
	if err := tuning.forEngine().Validate(); err != nil {
		return refusal.BadField(change.culprit(k.tuning), "%v", err)
	}
	if hours := change.PurgeDelayHours; hours != nil {
		delay, err := k.planPurgeDelay(*hours)
		if err != nil {
			return err
		}
		changes = append(changes, delay)
	}
	hadRoom := k.catalog.Engine.Status().RebuildRoom
	keepRoom, applied := *cmp.Or(change.RebuildRoom, &hadRoom), false
	if keepRoom != hadRoom { // it is in the superblock, and so cannot be part of the transaction
		if err := k.setRebuildRoom(keepRoom); err != nil {
			return err
		}
	}
	err := k.catalog.CommitAll(append(changes, catalog.Change{
		Lock: &k.mu, Record: func(t *engine.Txn) { tuningRecords.Put(t, catalog.Sole, tuning) },
		Apply: func() {
			k.tuning, applied = tuning, true
			_ = k.catalog.Engine.Tune(tuning.forEngine()) // it is valid
		},
	})...)
	if !applied && keepRoom != hadRoom {
		err = errors.Join(err, k.setRebuildRoom(hadRoom))
	}
	return err
}

// planPurgeDelay asks about the firmware once the drives are marked, so that an install cannot slip in between.
func (k *Keeper) planPurgeDelay(hours int) (catalog.Change, error) {
	change, err := k.volumes.PlanPurgeDelay(hours)
	if err == nil && hours > 0 && k.volumes.PurgeDelay().Hours == 0 && k.checkFirmware != nil {
		if err := k.checkFirmware(); err != nil {
			return catalog.Change{}, refusal.Clash("purge_delay_hours", "%v", err)
		}
	}
	return change, err
}

func (k *Keeper) setRebuildRoom(keep bool) error {
	if k.catalog.IsHeld() {
		return catalog.ErrHeld
	}
	err := k.catalog.Engine.SetRebuildRoom(keep)
	if errors.Is(err, engine.ErrFull) {
		return refusal.Clash("rebuild_room", "%v: add a drive or free space first", err)
	}
	return refusal.Explain(err)
}
