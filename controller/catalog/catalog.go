// Package catalog is the one way in which the controller's objects change. It keeps no object itself:
// each room declares its own [Records], and has its own indexes behind its own lock.
//
// Every change goes the same way. It calls [Catalog.BeginChange], checks the request, and hands
// [Catalog.Commit] its records and a function that alters memory. That function runs under the room's
// lock, and only once the records are durable. So a refused change needs no undoing, and readers never
// wait for a drive.
//
// Changes take turns, as the engine's transactions do. Between BeginChange and EndChange nothing that
// was committed alters in any room, so a change may read without the rooms' locks. Hosts' reads and
// writes take none of these locks.
package catalog

import (
	"errors"
	"iter"
	"log/slog"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A Catalog is an open engine's, with what each room needs in order to change it.
type Catalog struct {
	Engine *engine.Engine
	Time   clock.Source
	// Clock keeps the array's age.
	Clock *clock.Clock
	Log   *slog.Logger
	// NoteEvent adds what the array has done by itself to the history. Its kinds are listed on events.Event. It never waits.
	NoteEvent func(kind, object, message string)

	hold hold

	changing   sync.Mutex
	lastID     ID
	clockSaved clock.Record // or last tried

	announcing sync.Mutex
	changed    chan struct{}
}

// Open writes nothing. Latest is the latest date that the array has recorded anywhere, or zero. For an
// array that has kept no age yet, it is the only sign that the wall clock has gone back.
func Open(e *engine.Engine, source clock.Source, log *slog.Logger, latest time.Time) (c *Catalog, err error) {
	c = &Catalog{Engine: e, Time: source, Log: log, changed: make(chan struct{})}
	c.hold.active.Store(e.Held())
	c.lastID, err = c.recordedLastID()
	return c, errors.Join(err, c.loadClock(latest))
}

// ArrayID is unique to the array, and fixed when it is formatted.
func (c *Catalog) ArrayID() string { return c.Engine.ID().String() }

// Scan yields the keys that have a prefix, with their values.
func (c *Catalog) Scan(prefix string) iter.Seq2[string, []byte] { return c.Engine.Scan(prefix) }

// BeginChange waits until no other change is under way.
func (c *Catalog) BeginChange() { c.changing.Lock() }

// EndChange lets the next change begin.
func (c *Catalog) EndChange() { c.changing.Unlock() }

// A Change is one room's part in a transaction.
type Change struct {
	Record func(*engine.Txn)
	// Apply alters the room's memory, with Lock held.
	Apply func()
	Lock  sync.Locker
}

// Commit is CommitAll for a change to one room.
func (c *Catalog) Commit(lock sync.Locker, record func(*engine.Txn), apply func()) error {
	return c.CommitAll(Change{record, apply, lock})
}

// CommitAll makes changes durable together, and then visible one after another. It comes after BeginChange.
//
// If the drives fail under a transaction, the engine has taken it all the same, and makes it
// durable should they return. Memory must follow, or a retry would make a second object of one
// name. So each commit takes an id of its own, and the catalog says whether it got there.
func (c *Catalog) CommitAll(changes ...Change) error {
	err := c.UpdateWithAge(func(t *engine.Txn) {
		for _, change := range changes {
			change.Record(t)
		}
		lastIDRecord.Put(t, Sole, c.NewID())
	})
	if err != nil {
		if recorded, _ := c.recordedLastID(); recorded != c.lastID {
			return err
		}
		err = refusal.New(refusal.Unavailable, "%v; the change is made, but may not outlive a restart", err)
	}
	for _, change := range changes {
		change.Lock.Lock()
		change.Apply()
		change.Lock.Unlock()
	}
	c.announce()
	return err
}

// Update writes records without a turn among the changes. It is for an owner that keeps its own in order.
func (c *Catalog) Update(record func(*engine.Txn)) error {
	if c.IsHeld() {
		return c.updateWhileHeld(record)
	}
	return c.transact(record)
}

func (c *Catalog) transact(record func(*engine.Txn)) error {
	return c.Explain(c.Engine.Update(func(t *engine.Txn) error {
		record(t)
		return nil
	}))
}

// Changed returns a channel that is closed by the next change to any object.
func (c *Catalog) Changed() <-chan struct{} {
	c.announcing.Lock()
	defer c.announcing.Unlock()
	return c.changed
}

func (c *Catalog) announce() {
	c.announcing.Lock()
	defer c.announcing.Unlock()
	close(c.changed)
	c.changed = make(chan struct{})
}

// Alerts are about the clock, and about a hold.
func (c *Catalog) Alerts() []alert.Alert {
	return append(clockAlerts(c.Clock.Record()), c.holdAlerts()...)
}
