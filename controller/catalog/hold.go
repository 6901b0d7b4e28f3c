package catalog

import (
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// HeldReason says why a held array does not serve.
const HeldReason = "the firmware is on trial, and leaves the drives as the earlier release can read them: " +
	"hosts and changes must wait until it is confirmed"

// ErrHeld refuses what a held array cannot do.
var ErrHeld = refusal.New(refusal.Unavailable, HeldReason)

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
}

// IsHeld reports whether the drives must stay as an earlier release can read them.
func (c *Catalog) IsHeld() bool { return c.hold.active.Load() }

// RefuseIfHeld is for work that would write without the catalog.
func (c *Catalog) RefuseIfHeld() error {
	if c.IsHeld() {
		return ErrHeld
	}
	return nil
}

// EndLoading says that start-up has saved all that it will. From now on a hold refuses writes, where it had postponed them.
func (c *Catalog) EndLoading() {
	c.hold.mu.Lock()
	defer c.hold.mu.Unlock()
	c.hold.up = true
}

func (c *Catalog) holdAlerts() []alert.Alert {
	if !c.IsHeld() {
		return nil
	}
	return []alert.Alert{alert.New("format_held", alert.Warning, HeldReason)}
}

func (c *Catalog) updateWhileHeld(record func(*engine.Txn)) error {
	c.hold.mu.Lock()
	defer c.hold.mu.Unlock()
	if !c.hold.up {
		c.hold.postponed = append(c.hold.postponed, record)
		return nil
	}
	// The engine does the refusing: CommitAll relies on the transaction's having taken an id.
	if err := c.transact(record); err == nil || !c.IsHeld() {
		return err
	}
	return ErrHeld
}

// Raise ends a hold, and with it the drives' earlier format.
func (c *Catalog) Raise() {
	c.BeginChange()
	defer c.EndChange()
	c.hold.mu.Lock()
	defer c.hold.mu.Unlock()
	c.Engine.Raise()
	for _, record := range c.hold.postponed {
		if err := c.transact(record); err != nil {
			c.Log.Warn("a record from the array's start will not outlive a restart", "error", err)
		}
	}
	c.hold.postponed = nil
	c.hold.active.Store(false)
}
