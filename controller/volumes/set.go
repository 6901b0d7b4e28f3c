// Package volumes keeps volumes and their snapshots: their records, limits, reservations and traffic, and
// the deleted ones until they are purged. It makes the [Device] through which a front end reads and writes.
//
// A volume never shrinks, and nothing that is attached is destroyed or restored. What is attached is
// for another room to say, through [Attachments]. That is asked with the set's lock held, so it may use
// a [Subject] but no method of the set. Under a purge delay nothing is destroyed at once: see delay.go.
package volumes

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The counts keep all records within the catalog's 32 MiB, even with the longest names.
	MaxVolumes   = 4096  // deleted ones included, until they are purged
	MaxSnapshots = 32768 // likewise
	// MaxRegistrations bounds the keys of persistent reservations, over all volumes.
	MaxRegistrations = 8192
	// MaxGroup bounds the volumes that one request snapshots together.
	MaxGroup = 1024

	MinSize = engine.BlockSize
	MaxSize = engine.MaxMapSize
	// The lowest limits of a volume let one session's full window of small commands wait its turn.
	MinIOPSLimit, MaxIOPSLimit           = 10, 100_000_000
	MinBandwidthLimit, MaxBandwidthLimit = 1 << 20, 1 << 40
)

// A Set is all of an array's volumes.
type Set struct {
	catalog          *catalog.Catalog
	attachments      Attachments
	holds            Holds
	unflushedTracker unflushedTracker
	ledger           *stats.Ledger

	mu          sync.RWMutex
	byID        map[catalog.ID]*volume
	live        paging.Index[*volume] // by name
	deleted     deletedVolumes
	snapshots   int
	registrants int

	delay            purgeDelay
	deletedSnapshots paging.Index[*snapshot] // by the age of their deletion
}

// Load reads the volumes. Until UseAttachments, only SubjectByID and Open may be called.
func Load(cat *catalog.Catalog) (*Set, error) {
	set := &Set{catalog: cat, ledger: stats.NewLedger(), byID: map[catalog.ID]*volume{}}
	err := volumeRecords.Each(cat, func(_ string, r volumeRecord) error {
		set.file(newVolume(r))
		return nil
	})
	if err == nil {
		err = errors.Join(set.loadSnapshots(), set.loadReservations(), delayRecords.Load(cat, &set.delay))
	}
	return set, err
}

// UseAttachments completes Load. The attachments cannot be read sooner, since they refer to volumes.
func (set *Set) UseAttachments(attachments Attachments) error {
	set.attachments = attachments
	return set.unflushedTracker.load(set.catalog, attachments, set.byID)
}

// file enters a volume in the index that its record calls for, and unfile takes it out again.
func (set *Set) file(v *volume) {
	set.byID[v.ID] = v
	if v.Deleted.IsZero() {
		set.live.Set(v.Name, v)
	} else {
		set.deleted.add(v)
	}
}

func (set *Set) unfile(v *volume) {
	delete(set.byID, v.ID)
	if v.Deleted.IsZero() {
		set.live.Delete(v.Name)
	} else {
		set.deleted.remove(v)
	}
}

// rewrite replaces a volume's record.
func (set *Set) rewrite(v *volume, r volumeRecord) error {
	return set.catalog.Commit(&set.mu, r.put, func() {
		set.unfile(v)
		v.follow(r)
		set.file(v)
	})
}

func (set *Set) find(name string) (*volume, error) {
	if v, ok := set.live.Get(name); ok {
		return v, nil
	}
	if len(set.deleted.named[name]) > 0 {
		return nil, refusal.New(refusal.NotFound, "volume %q has been deleted, and can still be undeleted", name)
	}
	return nil, refusal.New(refusal.NotFound, "there is no volume %.80q", name)
}

func (set *Set) checkName(name string) error {
	if _, taken := set.live.Get(name); taken {
		return refusal.Clash("name", "there is already a volume %q", name)
	}
	return catalog.CheckName(name)
}

// everyVolume has the deleted ones last. It requires mu, or a change in hand.
func (set *Set) everyVolume() []*volume {
	return slices.Concat(set.live.Values(), set.deleted.byAge.Values())
}

// DoChores clears up after damage, and purges the deleted volumes and snapshots whose time has come.
func (set *Set) DoChores(ctx context.Context) error {
	others := errors.Join(set.ClearLossesBeyondEnds(), set.purgeExpiredSnapshots(), set.unguardIfDone(), set.catchUpDetached())
	for ctx.Err() == nil {
		if purged, err := set.purgeOneExpired(); !purged {
			return errors.Join(others, err)
		}
	}
	return nil
}

// Alerts are about damage, about the purge delay, and about writes that a crash may have taken from a cache.
func (set *Set) Alerts() []alert.Alert {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return slices.Concat(set.damageAlerts(), set.delayAlerts(), set.unflushedTracker.alerts(set.byID))
}

// Run keeps the record of which write caches are in use up to date, until ctx ends.
func (set *Set) Run(ctx context.Context) { set.unflushedTracker.run(ctx) }

// Close records that no write cache holds anything. Hosts must have stopped.
func (set *Set) Close() error {
	set.unflushedTracker.sweep(true)
	return nil
}
