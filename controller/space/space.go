// Package space says what the stored bytes are used for, how they have grown, and when the array will be full.
//
// Only a census can tell who holds a block, and on a large array that takes minutes. So the split starts
// from the last census, follows the deletions since then with what that found of each map, and estimates
// the rest from the maps' counts of blocks. Volumes get what no other part explains, so the parts always
// add up to the stored bytes. Nothing here waits for a drive, but for the chore that saves the history.
package space

import (
	"context"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Split divides the stored bytes. A block that several parts refer to counts in the first of them.
type Split struct {
	VolumesBytes   int64     `json:"volumes_bytes" doc:"What volumes hold now."`
	SnapshotsBytes int64     `json:"snapshots_bytes" doc:"What snapshots hold, and no volume does."`
	DeletedBytes   int64     `json:"deleted_bytes" doc:"What only deleted volumes and snapshots hold."`
	CachesBytes    int64     `json:"caches_bytes" doc:"What memcached caches hold."`
	SystemBytes    int64     `json:"system_bytes" doc:"The array's own tables, settings and history."`
	MeasuredAt     time.Time `json:"measured_at,omitzero" doc:"When the array last measured who holds each block. Changes since then are estimated. It is absent until the first time."`
	Sampled        bool      `json:"sampled" doc:"That measurement did not cover every block, so it is an estimate too."`
}

// Space is the array's space, now and to come.
type Space struct {
	UsableBytes  int64 `json:"usable_bytes" doc:"What stored_bytes can grow to."`
	StoredBytes  int64 `json:"stored_bytes" doc:"The sum of volumes, snapshots, deleted, caches and system."`
	FreeBytes    int64 `json:"free_bytes" doc:"usable_bytes - stored_bytes."`
	GarbageBytes int64 `json:"garbage_bytes" doc:"What waits to be collected. It counts as free."`
	Split
	Forecast
}

// Volumes is what an Accountant needs of that room.
type Volumes interface{ Holdings() []volumes.Holding }

// Caches is what it needs of that one.
type Caches interface{ Maps() []engine.MapID }

// An Accountant keeps an array's figures of space.
type Accountant struct {
	catalog *catalog.Catalog
	volumes Volumes
	caches  Caches
	growth  recorder

	mu       sync.Mutex
	baseline *baseline
	outdated <-chan struct{} // by any change to an object
}

// Load reads the history of growth.
func Load(cat *catalog.Catalog, volumes Volumes, caches Caches) (*Accountant, error) {
	a := &Accountant{catalog: cat, volumes: volumes, caches: caches}
	cat.Engine.UseKinds(a.kinds)
	return a, a.growth.load(cat)
}

func (a *Accountant) kinds() map[engine.MapID]census.Kind {
	kinds := map[engine.MapID]census.Kind{}
	for _, h := range a.volumes.Holdings() {
		kinds[h.Map] = h.Kind
	}
	return kinds
}

// currentBaseline visits every snapshot only after a census or a change.
func (a *Accountant) currentBaseline() *baseline {
	a.mu.Lock()
	defer a.mu.Unlock()
	e := a.catalog.Engine
	select {
	case <-a.outdated:
	default:
		if a.baseline != nil && a.baseline.census == e.Census() {
			return a.baseline
		}
	}
	a.outdated = a.catalog.Changed()
	if a.baseline = newBaseline(e.Census(), a.volumes.Holdings(), a.caches.Maps(), e.Heads()); a.baseline.reclassified {
		e.Remeasure()
	}
	return a.baseline
}

// Divide splits the stored bytes of a status.
func (a *Accountant) Divide(s engine.Status) (Split, Savings) {
	return a.currentBaseline().divide(s, a.catalog.Engine.Heads())
}

// Now returns the present figures.
func (a *Accountant) Now() Space {
	s := a.present()
	s.Forecast = a.growth.forecast(a.catalog.Clock.Read(), s)
	return s
}

func (a *Accountant) present() Space {
	s := a.catalog.Engine.Status()
	split, _ := a.Divide(s)
	return Space{UsableBytes: s.UsableBytes, StoredBytes: s.StoredBytes, FreeBytes: max(0, s.UsableBytes-s.StoredBytes), GarbageBytes: s.GarbageBytes, Split: split}
}

// History returns up to a year of growth, ending with the present.
func (a *Accountant) History() Growth { return a.growth.history(a.catalog.Clock.Read(), a.present()) }

// DoChores adds to the history when that is due, and notices what calls for a census.
func (a *Accountant) DoChores(context.Context) error {
	if e := a.catalog.Engine; a.currentBaseline().systemHasGrown(e.Heads()) {
		e.Remeasure()
	}
	if a.growth.note(a.catalog.Clock.Read(), a.present()) {
		a.growth.save(a.catalog)
	}
	return nil
}

// Close saves the points that were left to wait. The chores have ended.
func (a *Accountant) Close() error {
	if a.growth.unsaved {
		a.growth.save(a.catalog)
	}
	return nil
}
