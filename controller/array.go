package controller

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/replicas"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/scrub"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// An Array is the rooms of an open engine. Each owns one kind of object, with its records and its lock.
type Array struct {
	Catalog   *catalog.Catalog
	Members   *drives.Members
	Keys      *keys.Set
	Volumes   *volumes.Set
	Access    *access.Registry
	Caches    *caches.Set
	Schedules *schedules.Set
	Replicas  *replicas.Set
	Remotes   *remotes.Set
	Losses    *loss.List
	Space     *space.Accountant
	Scrubs    *scrub.Scrubber
	Settings  *settings.Keeper
	History   *workload.Recorder
	Gauge     block.Gauge

	// Peers serves other arrays, which the caller has authorised.
	Peers http.Handler

	Destinations *notify.Destinations

	duties       []duties
	running      sync.WaitGroup
	rebuildSpeed jobs.Speedometer
}

// duties are what the controller does for one room. Any may be nil.
type duties struct {
	// alerts never waits for a drive.
	alerts func() []alert.Alert
	// chores is called every few seconds, one room at a time, unless the array is held.
	chores func(context.Context) error
	// run has a goroutine of its own, for what must not wait for other rooms' chores.
	run func(context.Context)
	// close comes before the engine's.
	close func() error
}

// loadArray loads each room after those that it needs.
func (c *Controller) loadArray(e *engine.Engine) (_ *Array, err error) {
	latest, err := scrub.LatestDate(e)
	if err != nil {
		return nil, err
	}
	a := &Array{}
	for _, load := range []func(){
		func() { a.Catalog, err = catalog.Open(e, c.config.Time, c.config.Log, latest) },
		func() { a.Catalog.NoteEvent = c.Events.Note },
		func() { a.Members, err = c.Drives.LoadMembers(a.Catalog) },
		func() { a.Keys = keys.Load(a.Catalog, c.Locksmith, c.Jobs, a.titleOf) },
		func() { a.Volumes, err = volumes.Load(a.Catalog) },
		func() { a.Access, err = access.Load(a.Catalog, a.Volumes) },
		func() { a.Caches, err = caches.Load(a.Catalog, c.config.Memory, c.config.ServeCache) },
		func() { a.Space, err = space.Load(a.Catalog, a.Volumes, a.Caches) },
		func() { a.Schedules, err = schedules.Load(a.Catalog, a.Volumes) },
		func() { a.Replicas, err = replicas.Load(a.Catalog, a.Volumes) },
		func() { err = c.loadRemotes(a) },
		func() { a.Losses = loss.NewList(e, a.Volumes.Losses, a.Caches.Losses) },
		func() { a.Scrubs, err = scrub.Load(a.Catalog, c.Jobs, a.Losses, a.Volumes) },
		func() { a.Settings, err = settings.Load(a.Catalog, a.Scrubs, a.Volumes, c.config.CheckFirmware) },
		func() { a.History = workload.Load(a.Catalog, a.Volumes.Ledger(), a.names(), c.config.Memory) },
		func() { a.Destinations, err = notify.Load(a.Catalog, a.Settings.Name) },
		func() { err = a.Volumes.UseAttachments(a.Access.ForVolumes()) },
	} {
		if load(); err != nil {
			return nil, err
		}
	}
	a.duties = []duties{
		{alerts: a.engineAlerts, chores: a.timeRebuild},
		{run: a.History.Run, close: a.History.Close},
		{alerts: c.Drives.Alerts},
		{alerts: a.Keys.Alerts, chores: a.Keys.DoChores},
		{alerts: c.config.Alerts},
		{alerts: a.Catalog.Alerts, chores: a.saveAge},
		{alerts: a.Losses.Alerts}, // before those that list losses, or one that is being listed could escape both
		{alerts: a.Schedules.Alerts, chores: a.Schedules.DoChores},
		{alerts: a.Volumes.Alerts, chores: a.Volumes.DoChores, run: a.Volumes.Run, close: a.Volumes.Close},
		{alerts: a.Remotes.Alerts, chores: a.Remotes.DoChores},
		{chores: a.Replicas.DoChores},
		{chores: a.Space.DoChores, close: a.Space.Close},
		{alerts: a.Access.Alerts, chores: a.setGauge},
		{alerts: a.Caches.Alerts, chores: a.Caches.DoChores, close: a.Caches.Close},
		{alerts: a.Scrubs.Alerts, chores: a.Scrubs.DoChores},
		{close: a.Destinations.Close},
	}
	return a, a.setGauge(c.life)
}

// holdersIn is [drives.Owner.HoldersIn].
func holdersIn(from catalog.Scanner) ([]loss.Holder, error) {
	ofVolumes, volumesErr := volumes.HoldersIn(from)
	ofCaches, cachesErr := caches.HoldersIn(from)
	return append(ofVolumes, ofCaches...), errors.Join(volumesErr, cachesErr)
}

func (a *Array) run(ctx context.Context) {
	for _, d := range a.duties {
		if d.run != nil {
			a.running.Go(func() { d.run(ctx) })
		}
	}
}

// close comes after the end of run's context.
func (a *Array) close() (err error) {
	a.running.Wait()
	a.Catalog.SaveAgeAtStop()
	for _, d := range a.duties {
		if d.close != nil {
			err = errors.Join(err, d.close())
		}
	}
	return errors.Join(err, a.Catalog.Engine.Close())
}

func (a *Array) saveAge(context.Context) error {
	a.Catalog.SaveAge(a.Volumes.AwaitsAge())
	return nil
}

// ID is unique to the array, and fixed when it is formatted.
func (a *Array) ID() string { return a.Catalog.ArrayID() }

// IQN is the name of the array's iSCSI target.
func (a *Array) IQN() string { return access.TargetIQN(a.ID()) }

// NQN is the name of its NVMe subsystem.
func (a *Array) NQN() string { return access.SubsystemNQN(a.ID()) }
