package controller

import (
	"errors"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// An Array is the objects in an open engine's catalog, with indexes to find them by.
//
// Every change goes the same way. It takes changing, checks the request, commits its records in
// one transaction, and only then takes mu to alter memory. So a refused change needs no undoing,
// and readers never wait for a drive. Either lock is enough for reading. Hosts' I/O takes neither.
type Array struct {
	engine       *engine.Engine
	config       Config
	maskings     byProtocol[masking]
	clock        *clock.Clock
	history      history
	census       *census // the controller's
	nameplates   nameplates
	hold         hold
	rebuildSpeed speedometer
	// frontEnds list their sessions. They are fixed before the array is up.
	frontEnds []func() []Connection

	swept sync.Map // the volumes that have an unflushedRecord, as keys

	changing   sync.Mutex
	departed   departures
	attendees  attendees
	namespaces namespaces
	lastID     id
	clockSaved clock.Record // or last tried

	mu          sync.RWMutex
	changed     chan struct{}
	volumes     index[*volume] // by name
	bin         bin
	hosts       index[*host] // by name
	groups      index[*host] // by name
	registrants int
	snapshots   int
	attachments int
	caches      caches
	scrub       scrubRecord
	tuning      Tuning
	schedules   index[*schedule] // by name
	webhooks    index[*webhook]  // by name
	// purgedTraffic is that of volumes which are gone.
	purgedTraffic Traffic
}

func loadArray(e *engine.Engine, config Config, census *census) (*Array, error) {
	a := &Array{engine: e, config: config, census: census, changed: make(chan struct{})}
	a.hold.active.Store(e.Held())
	for _, p := range protocols {
		a.maskings.of(p).protocol, a.maskings.of(p).array = p, a
	}
	volumes, hosts := map[id]*volume{}, map[id]*host{}
	var err error
	a.lastID, err = a.recordedLastID()
	if err = errors.Join(err, a.loadVolumes(volumes), a.loadHosts(hosts)); err == nil {
		err = errors.Join(a.loadSnapshots(volumes), a.loadReservations(volumes), a.loadAttachments(volumes, hosts),
			a.loadSchedules(volumes), a.loadWebhooks(), a.loadCaches(), a.loadScrub(), a.loadClock(), a.loadTuning(), a.loadNameplates())
	}
	if err == nil {
		err = a.loadUnflushed(volumes)
	}
	return a, err
}

// errOrphan is a record that refers to one that is not there, which no transaction leaves behind.
var errOrphan = errors.New("it belongs to an object that does not exist")

// ID is unique to the array, and fixed when it is formatted.
func (a *Array) ID() string { return a.engine.ID().String() }

// IQN is the name of the array's iSCSI target.
func (a *Array) IQN() string { return iqnPrefix + a.ID()[:16] }

// NQN is the name of its NVMe subsystem.
func (a *Array) NQN() string { return nqnPrefix + a.ID()[:16] }

// commit makes a change durable, and then visible. The caller holds changing.
//
// If the drives fail under a transaction, the engine has taken it all the same, and makes it
// durable should they return. Memory must follow, or a retry would make a second object of one
// name. So each change takes an id of its own, and the catalog says whether it got there.
func (a *Array) commit(record func(*engine.Txn), apply func()) error {
	err := a.update(func(t *engine.Txn) {
		record(t)
		a.recordClock(t)
		lastIDRecord.put(t, soleRecord, a.newID())
	})
	if err != nil {
		if recorded, _ := a.recordedLastID(); recorded != a.lastID {
			return err
		}
		err = refuse(Unavailable, "%v; the change is made, but may not outlive a restart", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	apply()
	close(a.changed)
	a.changed = make(chan struct{})
	return err
}

func (a *Array) update(record func(*engine.Txn)) error {
	if a.isHeld() {
		return a.updateWhileHeld(record)
	}
	return a.transact(record)
}

func (a *Array) transact(record func(*engine.Txn)) error {
	return explain(a.engine.Update(func(t *engine.Txn) error {
		record(t)
		return nil
	}))
}

// now is for showing. What is to happen after a delay goes by a.clock, or within one run by Config.Uptime.
func (a *Array) now() time.Time { return a.config.Now().UTC().Truncate(time.Second) }
