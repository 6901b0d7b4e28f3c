// Package controller keeps the array's objects: volumes, snapshots, hosts, caches, drives, jobs and
// alerts, with the schedules, webhooks, history and audit log that go with them.
//
// A Controller exists as long as the process does, and looks after the drives. An Array exists
// once enough of them hold one, and looks after what is stored. To read the package, start here,
// then assemble.go for how drives become an array, array.go for how objects change, and
// masking.go for what the front ends see.
//
// The exported descriptions of objects carry their REST names, so that each is spelt out once.
package controller

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

// Config says where the drives are and what may be done with them.
type Config struct {
	// Candidates lists the paths at which there may be drives. It is asked again and again.
	Candidates func() ([]string, error)
	// Adopt makes a further path a candidate, for good, before anything is written there.
	// If it is nil, only candidates can be used.
	Adopt func(path string) error
	// OpenDrive is drive.Open if it is nil.
	OpenDrive func(path string) (drive.Drive, error)
	// Describe asks the drive at a path about itself. It may be nil. It is called in the
	// background, for several drives at once, and may take as long as a hung drive does.
	Describe func(path string) DriveFacts
	// Array is the id of the only array to open. If it is empty, that is the one with most drives.
	Array string
	// Parity is for a format that does not give its own.
	Parity int
	Memory int64
	// Prepare is called with the array before anyone else sees it. An error keeps it down.
	Prepare func(*Array) error
	// ServeVolumes is called after Prepare, once hosts may use the array. It may be nil.
	ServeVolumes func()
	// Confirmed is open while an earlier release may yet take over again, and nil if none can. Until it
	// is closed, drives keep their format, and an array of an earlier format is held: see hold.
	Confirmed <-chan struct{}
	// ServeCache makes the front end of a cache whose store has opened. If it is nil, caches stay down.
	ServeCache func(name string, store *items.Store, policy CachePolicy) CacheServer
	// Now is the wall clock, which may jump. It is time.Now if it is nil.
	Now func() time.Time
	// Uptime is the monotonic clock, which is never negative. It is the process's if it is nil. A test lets
	// time pass by moving both clocks, and sets the machine's date by moving Now alone.
	Uptime func() time.Duration
	Log    *slog.Logger
}

func (c Config) withDefaults() Config {
	if c.OpenDrive == nil {
		c.OpenDrive = drive.Open
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Uptime == nil {
		c.Uptime = uptime
	}
	c.Parity = cmp.Or(c.Parity, DefaultParity)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	return c
}

func (c Config) engineOptions() engine.Options {
	return engine.Options{Memory: c.Memory, Log: c.Log, KeepFormat: c.onTrial()}
}

// A Controller finds the drives, brings the array up when it can, and runs its chores. Once up,
// the array stays until Close: hosts must get errors from a broken array, not an empty one.
type Controller struct {
	config Config
	jobs   *jobs
	stop   context.CancelFunc
	chores sync.WaitGroup
	up     chan struct{}
	// outdate closes outdated, once.
	outdated chan struct{}
	outdate  func()

	audit    auditLog
	census   census
	scrubber scrubber

	array  atomic.Pointer[Array]
	outage atomic.Pointer[outage] // why there is no array

	mu    sync.Mutex // guards what follows, and is held for slow work on drives
	rack  *rack
	tried string // the members with which the last attempt to use them failed
}

// Open starts a controller. It succeeds without an array too: Status then says what is wanting.
// It fails if another process holds one of the drives.
func Open(config Config) (*Controller, error) {
	config = config.withDefaults()
	c := &Controller{config: config, rack: newRack(config), up: make(chan struct{})}
	c.outdated = make(chan struct{})
	c.outdate = sync.OnceFunc(func() { close(c.outdated) })
	found, err := c.rack.surveyAlone()
	if err != nil {
		return nil, errors.Join(err, c.rack.releaseAll())
	}
	ctx, stop := context.WithCancel(context.Background())
	c.stop, c.jobs = stop, newJobs(config, c.refuseIfHeld)
	c.assemble(found)
	c.chores.Go(func() { c.keepHouse(ctx) })
	c.chores.Go(func() { c.keepHistory(ctx) })
	if config.Confirmed != nil {
		c.chores.Go(func() { c.raiseOnceConfirmed(ctx) })
	}
	c.chores.Go(func() { c.keepSweeping(ctx) })
	if config.Describe != nil {
		c.chores.Go(func() { c.keepFacts(ctx) })
	}
	return c, nil
}

// Close stops the jobs and the array, and lets go of the drives. Stop the front ends first.
func (c *Controller) Close() error {
	c.stop()
	c.chores.Wait()
	c.jobs.close()
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	if a := c.array.Load(); a != nil {
		a.sweepUnflushed(true)
		a.saveClock(ageSaveAtClose)
		err = errors.Join(a.closeCaches(), a.engine.Close())
	}
	return errors.Join(err, c.rack.releaseAll())
}

// Up is closed once there is an array.
func (c *Controller) Up() <-chan struct{} { return c.up }

// Outdated is closed if the array came up read-only from stale drives, and later ones have
// appeared since. The controller must then be closed, and another opened.
func (c *Controller) Outdated() <-chan struct{} { return c.outdated }

// Array returns the array, or the reason that there is none.
func (c *Controller) Array() (*Array, error) {
	if a := c.array.Load(); a != nil {
		return a, nil
	}
	o := c.outage.Load()
	return nil, refuse(Unavailable, "the array is %s: %s", o.state, o.reason)
}

// MemoryAllowance is what the process may use: its budget, and more as data is stored.
func (c *Controller) MemoryAllowance() int64 {
	if a := c.array.Load(); a != nil {
		return a.engine.MemoryAllowance()
	}
	return c.config.Memory
}

// Check verifies a stopped array from end to end, and writes nothing.
func Check(ctx context.Context, config Config) (engine.Report, error) {
	config = config.withDefaults()
	r := newRack(config)
	defer func() { _ = r.releaseAll() }() // nothing was written
	found, err := r.surveyAlone()
	if err != nil {
		return engine.Report{}, err
	}
	id, o := choose(found, config.Array)
	r.report(found, id)
	if o != nil {
		return engine.Report{}, errors.New("there is no array to check: " + o.reason)
	}
	return checkByName(ctx, found.membersOf(id), config)
}
