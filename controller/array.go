package controller

import (
	"errors"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// An Array is the objects in an open engine's catalog, with indexes to find them by.
//
// Every change goes the same way. It takes changing, checks the request, commits its records in
// one transaction, and only then takes mu to alter memory. So memory never shows what a crash
// could undo, a failed change needs no undoing, and readers never wait for a drive. Either lock
// is enough for reading. Hosts' I/O takes neither.
type Array struct {
	engine  *engine.Engine
	config  Config
	masking masking

	changing sync.Mutex
	lastID   id

	mu          sync.RWMutex
	volumes     index[*volume] // by name
	bin         bin
	hosts       index[*host] // by name
	snapshots   int
	attachments int
	scrub       scrubRecord
}

func loadArray(e *engine.Engine, config Config) (*Array, error) {
	a := &Array{engine: e, config: config}
	volumes, hosts := map[id]*volume{}, map[id]*host{}
	err := errors.Join(
		lastIDRecord.Each(a, func(_ string, last id) error { a.lastID = last; return nil }),
		a.loadVolumes(volumes),
		a.loadHosts(hosts),
	)
	if err == nil {
		err = errors.Join(a.loadSnapshots(volumes), a.loadAttachments(volumes, hosts), a.loadScrub())
	}
	return a, err
}

// errOrphan is a record that refers to one that is not there, which no transaction leaves behind.
var errOrphan = errors.New("it belongs to an object that does not exist")

// ID is unique to the array, and fixed when it is formatted.
func (a *Array) ID() string { return a.engine.ID().String() }

// IQN is the name of the array's iSCSI target.
func (a *Array) IQN() string { return iqnPrefix + a.ID()[:16] }

// commit makes a change durable, and then visible. The caller holds changing.
func (a *Array) commit(record func(*engine.Txn), apply func()) error {
	if err := a.update(record); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	apply()
	return nil
}

func (a *Array) update(record func(*engine.Txn)) error {
	return explain(a.engine.Update(func(t *engine.Txn) error {
		record(t)
		return nil
	}))
}

func (a *Array) now() time.Time { return a.config.Now().UTC().Truncate(time.Second) }
