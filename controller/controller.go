// Package controller brings an array up and down, and wires together the rooms that keep its objects.
//
// A [Controller] exists as long as the process does. An [Array] exists once enough drives hold one, and
// stays until Close: hosts must get errors from a broken array, not an empty one. Neither keeps any
// object itself. To read on, see array.go for the rooms, package catalog for how they change, and package
// access for what the front ends see. docs/internals/controller.md has the map.
//
// The rooms' exported descriptions of objects carry their REST names, so that each is spelt out once.
package controller

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Config is what a controller is given.
type Config struct {
	Drives drives.Config
	Keys   keys.Config
	Memory int64
	// Release is the program's version, for the event of each start. It may be empty.
	Release string
	// Prepare is called with the array before anyone else sees it. An error keeps it down.
	Prepare func(*Array) error
	// ServeVolumes is called after Prepare, once hosts may use the array. It may be nil.
	ServeVolumes func()
	// ServeCache may be nil, and caches then stay down.
	ServeCache caches.FrontEnd
	// Alerts are those of what surrounds the controller, which it lists with an array's own. It may be nil.
	Alerts func() []alert.Alert
	// Confirmed is open while an earlier release may yet take over again, and nil if none can. Until it
	// is closed, drives keep their format, and an array of an earlier format is held: see [catalog.Catalog.IsHeld].
	Confirmed <-chan struct{}
	// CheckFirmware fails if a reboot could bring up a firmware that ignores a purge delay. It may be nil.
	CheckFirmware func() error
	// Dial reaches remotes. It is nil but in tests.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Time has the process's own clocks where it has none.
	Time clock.Source
	// ManualChores runs nothing in the background but jobs, for a test that calls DoChores when it chooses.
	ManualChores bool
	Log          *slog.Logger
}

func (c Config) withDefaults() Config {
	if c.Time.Now == nil {
		c.Time.Now = time.Now
	}
	if c.Time.Uptime == nil {
		c.Time.Uptime = clock.Uptime
	}
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	return c
}

func (c Config) onTrial() bool {
	select {
	case <-c.Confirmed:
		return false
	default:
		return c.Confirmed != nil
	}
}

func (c Config) engineOptions() engine.Options {
	return engine.Options{Memory: c.Memory, Log: c.Log, KeepFormat: c.onTrial()}
}

// A Controller has the rooms that work with or without an array.
type Controller struct {
	Drives *drives.Rack
	Jobs   *jobs.Runner
	Audit  *events.AuditLog
	Events *events.History

	Locksmith *keys.Locksmith

	config Config
	array  atomic.Pointer[Array]
	up     chan struct{}
	chores chores

	life       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

func newController(config Config) *Controller {
	config = config.withDefaults()
	c := &Controller{config: config, Jobs: jobs.NewRunner(config.Time, config.Log), up: make(chan struct{})}
	c.Audit, c.Events = events.NewAuditLog(config.Time, c.forwardAudit), events.NewHistory(config.Time, c.forwardEvent)
	c.chores.lookout.History = c.Events
	c.Locksmith = keys.NewLocksmith(config.Keys, config.Memory, config.Time)
	c.Drives = drives.NewRack(config.Drives, drives.Owner{
		Time: config.Time, Log: config.Log, Jobs: c.Jobs, EngineOptions: config.engineOptions, Load: c.load, HoldersIn: holdersIn,
		Unlock: c.Locksmith.OpenUnattended,
	})
	return c
}

// Open starts a controller. It succeeds without an array too: Status then says what is wanting.
// It fails if another process holds one of the drives.
func Open(config Config) (*Controller, error) {
	c := newController(config)
	c.life, c.stop = context.WithCancel(context.Background())
	if err := c.Drives.Start(); err != nil {
		c.stop()
		return nil, err
	}
	if config.Confirmed != nil {
		c.background.Go(c.raiseOnceConfirmed)
	}
	if !config.ManualChores {
		c.background.Go(c.keepDoingChores)
		c.background.Go(func() { c.Drives.KeepAsking(c.life) })
	}
	return c, nil
}

// Check verifies a stopped array from end to end, and writes nothing.
func Check(ctx context.Context, config Config) (engine.Report, error) {
	return newController(config).Drives.Check(ctx)
}

// load is [drives.Owner.Load].
func (c *Controller) load(e *engine.Engine) (_ *drives.Members, start func(), _ error) {
	a, err := c.loadArray(e)
	if err != nil {
		return nil, nil, err
	}
	audited, auditErr := events.LoadAudit(a.Catalog)
	happened, historyErr := events.LoadHistory(a.Catalog)
	if err = cmp.Or(auditErr, historyErr); err == nil && c.config.Prepare != nil {
		err = c.config.Prepare(a)
	}
	a.Catalog.EndLoading()
	return a.Members, func() {
		for _, early := range c.Audit.Attach(audited) {
			a.Destinations.SendAudit(early)
		}
		c.Events.Attach(happened)
		c.start(a)
	}, err
}

func (c *Controller) start(a *Array) {
	if a.Catalog.IsHeld() {
		c.config.Log.Info("the drives keep their format until the firmware is confirmed")
	} else {
		c.serve(a)
	}
	if !c.config.ManualChores {
		a.run(c.life)
		a.Remotes.TakeUp()
	}
	c.array.Store(a)
	c.Events.NoteStart(c.config.Release)
	c.saveEvents()
	if err := a.Scrubs.TakeUp(); err != nil {
		c.config.Log.Warn("the interrupted scrub cannot go on", "error", err)
	}
	close(c.up)
}

func (c *Controller) serve(a *Array) {
	if c.config.ServeVolumes != nil {
		c.config.ServeVolumes()
	}
	a.Caches.Serve()
}

func (c *Controller) raiseOnceConfirmed() {
	select {
	case <-c.life.Done():
		return
	case <-c.config.Confirmed:
	}
	c.Drives.BetweenScans(func() { // an array that is being opened may have found the trial still on
		if a := c.array.Load(); a != nil && a.Catalog.IsHeld() {
			drives.LogRaise(c.config.Log)
			a.Catalog.Raise()
			c.serve(a)
		}
	})
}

// Close stops the jobs and the array, and lets go of the drives. Stop the front ends first.
func (c *Controller) Close() error {
	c.stop()
	c.background.Wait()
	c.chores.mu.Lock()
	c.look() // before jobs are interrupted, which is no failure of theirs
	c.chores.mu.Unlock()
	c.Jobs.Close()
	return c.Drives.Close(func() error {
		if a := c.array.Load(); a != nil {
			c.Events.Note(events.Stopped, "", "the array was stopped")
			c.saveEvents()
			return a.close()
		}
		return nil
	})
}

// Up is closed once there is an array.
func (c *Controller) Up() <-chan struct{} { return c.up }

// Outdated is closed if the array came up read-only from stale drives, and later ones have
// appeared since, or if it has been erased. The controller must then be closed, and another opened.
func (c *Controller) Outdated() <-chan struct{} { return c.Drives.Outdated() }

// Array returns the array, or the reason that there is none.
func (c *Controller) Array() (*Array, error) {
	if a := c.array.Load(); a != nil {
		return a, nil
	}
	return nil, c.Drives.Outage().Refusal()
}

// MemoryAllowance is what the process may use: its budget, and more as data is stored.
func (c *Controller) MemoryAllowance() int64 {
	if a := c.array.Load(); a != nil {
		return a.Catalog.Engine.MemoryAllowance()
	}
	return c.config.Memory
}

// Scrub is [scrub.Scrubber.Start], if there is an array.
func (c *Controller) Scrub() (jobs.Job, error) {
	a, err := c.Array()
	if err != nil {
		return jobs.Job{}, err
	}
	return a.Scrubs.Start()
}

// Collect starts a job that frees unused space and makes the space figures exact. A deep one also
// compresses the data harder.
func (c *Controller) Collect(deep bool) (jobs.Job, error) {
	a, err := c.Array()
	if err == nil {
		err = cmp.Or(a.Catalog.RefuseIfHeld(), a.Members.RefuseToGiveUp("a collection"))
	}
	if err != nil {
		return jobs.Job{}, err
	}
	kind := jobs.Collect
	if deep {
		kind = jobs.DeepCollect
	}
	return c.Jobs.Start(kind, func(ctx context.Context, j *jobs.Task) error {
		return refusal.Explain(a.Catalog.Engine.Collect(ctx, deep, j.Advance))
	})
}
