// Package caches keeps the memcached endpoints: each one's record, its listener, and its store of items.
//
// A cache that cannot open or listen never keeps the array down. It raises an alert, and is tried again.
// All caches share one budget of memory.
package caches

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

const (
	// MaxCaches bounds listeners. Memory is usually the limit before it.
	MaxCaches = 64
	// MaxRanges bounds what each new connection is compared with.
	MaxRanges = 64
	// MaxCredential bounds a cache's user, and its password.
	MaxCredential = 255
	// memoryPart divides the controller's memory: the indexes and logs of all caches get one such part.
	memoryPart = 8
	// minIndex must be free for a new cache: room for some fifty thousand keys.
	minIndex = 1 << 20
	// openRetry is how often a cache whose index would not load is tried again.
	openRetry = 30 * time.Second
)

// A FrontEnd makes the server of a cache whose store has opened.
type FrontEnd func(name string, store *items.Store, policy Policy) Server

// A Set is all of an array's caches.
type Set struct {
	catalog  *catalog.Catalog
	frontEnd FrontEnd
	budget   items.Budget
	opening  sync.WaitGroup
	// servesData is nil where clients may run beside the array.
	servesData func(netip.Addr) bool

	mu    sync.RWMutex
	named paging.Index[*cache]

	// One counter serves all, so that a cache made anew repeats none of its forerunner's CAS values.
	counting   sync.Mutex
	generation uint64
}

// Load reads the caches' records, and opens none. Memory is the controller's. Without a front end, caches stay down.
func Load(cat *catalog.Catalog, memory int64, frontEnd FrontEnd) (*Set, error) {
	set := &Set{catalog: cat, frontEnd: frontEnd}
	set.budget.Limit = memory / memoryPart
	err := records.Each(cat, func(_ string, r record) error {
		set.named.Set(r.Name, &cache{record: r})
		return nil
	})
	return set, cmp.Or(err, generationRecord.Load(cat, &set.generation))
}

func (set *Set) find(name string) (*cache, error) {
	if c, ok := set.named.Get(name); ok {
		return c, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no cache %.80q", name)
}

func (set *Set) all() []*cache {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return set.named.Values()
}

// Maps lists those that hold the caches' items.
func (set *Set) Maps() (all []engine.MapID) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	for _, c := range set.named.Scan {
		all = append(all, c.record.Map)
	}
	return all
}

const generationRecord catalog.Records[uint64] = "cache-generation"

// nextGeneration is no change of the catalog's, because during those a cache's commands are waited for.
func (set *Set) nextGeneration() (uint64, error) {
	set.counting.Lock()
	defer set.counting.Unlock()
	set.generation++
	return set.generation - 1, set.catalog.Engine.Update(func(t *engine.Txn) error {
		generationRecord.Put(t, catalog.Sole, set.generation)
		return nil
	})
}

// Serve takes the ports at once, and loads the indexes while volumes are already served.
func (set *Set) Serve() {
	for _, c := range set.all() {
		c.resumeListening()
		set.opening.Go(func() { set.open(c) })
	}
}

// DoChores tries again for the stores and the ports that caches lack.
func (set *Set) DoChores(context.Context) error {
	for _, c := range set.all() {
		c.mu.Lock()
		deaf, due := c.listenErr != nil, c.nextTry != 0 && set.catalog.Time.Uptime() >= c.nextTry
		if due {
			c.nextTry = 0
			set.opening.Go(func() { set.open(c) })
		}
		c.mu.Unlock()
		if deaf {
			set.catalog.BeginChange()
			c.resumeListening()
			set.catalog.EndChange()
		}
	}
	return nil
}

// Close comes before the engine's Close, since each cache saves its index.
func (set *Set) Close() (err error) {
	for _, c := range set.all() {
		if store := c.retire(); store != nil {
			if failure := store.Close(); failure != nil {
				err = errors.Join(err, fmt.Errorf("saving the index of cache %s: %w", c.describe().Name, failure))
			}
		}
	}
	set.opening.Wait()
	return err
}

// Alerts are about caches that are down or damaged.
func (set *Set) Alerts() (alerts []alert.Alert) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	for _, c := range set.named.Values() {
		d, before := c.describe(), len(alerts)
		if d.Reason != "" {
			alerts = append(alerts, alert.New("cache_down", alert.Critical, "cache %s is down, and is tried again and again: %s", d.Name, d.Reason))
		}
		if set.catalog.Engine.Losses().Of(c.record.Map).Bytes > 0 {
			alerts = append(alerts, alert.New("cache_damaged", alert.Critical,
				"part of cache %s cannot be read: bring back any missing drive, or else run basalt cache empty %[1]s", d.Name))
		}
		alerts = append(alerts, set.reachAlerts(d)...)
		for i := before; i < len(alerts); i++ {
			alerts[i].Cache = d.Name
		}
	}
	return alerts
}
