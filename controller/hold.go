package controller

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/label"
)

const heldReason = "the firmware is on trial, and leaves the drives as the earlier release can read them: " +
	"hosts and changes must wait until it is confirmed"

var (
	errHeld          = refuse(Unavailable, heldReason)
	errFormatOnTrial = refuse(Unavailable, "the firmware is on trial, and the earlier release might not read a new array: wait until it is confirmed")
)

// A hold keeps an array of an earlier format as it is while the firmware is on trial, since a
// failed trial goes back to a release that reads no other.
//
// The catalog is loaded, so the array can be reached and asked about. Changes are refused, and
// chores rest. Hosts are not served at all: they wait out an absent array, but a filesystem that
// meets a read-only one stays broken after it has turned writable.
type hold struct {
	active atomic.Bool

	mu sync.Mutex // held while the format is raised
	// postponed is what start-up would have saved. Nothing is added once the array is up.
	postponed []func(*engine.Txn)
	up        bool
	paths     []string // of the drives that the array was opened from; fixed once it is up
}

func (c Config) onTrial() bool {
	select {
	case <-c.Confirmed:
		return false
	default:
		return c.Confirmed != nil
	}
}

func (a *Array) isHeld() bool { return a.hold.active.Load() }

func (c *Controller) refuseIfHeld() error {
	if a := c.array.Load(); a != nil && a.isHeld() {
		return errHeld
	}
	return nil
}

func (a *Array) holdAlerts() []Alert {
	if !a.isHeld() {
		return nil
	}
	return []Alert{alert("format_held", Warning, heldReason)}
}

func (a *Array) updateWhileHeld(record func(*engine.Txn)) error {
	a.hold.mu.Lock()
	defer a.hold.mu.Unlock()
	if !a.hold.up {
		a.hold.postponed = append(a.hold.postponed, record)
		return nil
	}
	// The engine does the refusing: commit relies on the transaction's having taken an id.
	if err := a.transact(record); err == nil || !a.isHeld() {
		return err
	}
	return errHeld
}

// serveOrHold is the last step in bringing an array up from its members.
func (c *Controller) serveOrHold(a *Array, members candidates) {
	if !a.isHeld() {
		if !slices.ContainsFunc(members, func(m candidate) bool { return m.Version == label.Version }) {
			c.logRaise()
		}
		c.serve(a)
		return
	}
	c.config.Log.Info("the drives keep their format until the firmware is confirmed")
	a.hold.mu.Lock()
	defer a.hold.mu.Unlock()
	a.hold.up = true
	for _, m := range members {
		a.hold.paths = append(a.hold.paths, m.path)
	}
}

func (c *Controller) logRaise() {
	c.config.Log.Info("raising the drives' format; earlier releases will refuse them", "format", label.Version)
}

func (c *Controller) serve(a *Array) {
	if c.config.ServeVolumes != nil {
		c.config.ServeVolumes()
	}
	a.startCaches()
}

// startAgainIfLate keeps a drive that was slow to appear from failing a good update. A held array
// cannot take it back, which needs a write, but can be opened again with it.
func (c *Controller) startAgainIfLate(a *Array, returned candidates) {
	if slices.ContainsFunc(returned, func(d candidate) bool { return !slices.Contains(a.hold.paths, d.path) }) {
		c.config.Log.Warn("a drive has appeared during the trial: starting again")
		c.outdate()
	}
}

func (c *Controller) raiseOnceConfirmed(ctx context.Context) {
	select {
	case <-ctx.Done():
		return
	case <-c.config.Confirmed:
	}
	c.mu.Lock() // an array that is being opened may have found the trial still on
	defer c.mu.Unlock()
	if a := c.array.Load(); a != nil && a.isHeld() {
		c.logRaise()
		a.raise()
		c.serve(a)
	}
}

func (a *Array) raise() {
	a.changing.Lock()
	defer a.changing.Unlock()
	a.hold.mu.Lock()
	defer a.hold.mu.Unlock()
	a.engine.Raise()
	for _, record := range a.hold.postponed {
		if err := a.transact(record); err != nil {
			a.config.Log.Warn("a record from the array's start will not outlive a restart", "error", err)
		}
	}
	a.hold.postponed = nil
	a.hold.active.Store(false)
}
