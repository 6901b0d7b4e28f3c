package controller

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

// A CacheServer is the front end of one cache.
type CacheServer interface {
	// Serve accepts connections in the background, until the listener is closed.
	Serve(net.Listener)
	Configure(CachePolicy)
	Traffic() CacheTraffic
	// Close returns once nothing uses the store.
	Close()
}

// A CachePolicy is what a front end needs of a cache's record.
type CachePolicy struct {
	Size           int64
	Allow          []netip.Prefix
	Login          CacheLogin // zero if none is needed
	DirectTransfer string
}

func (r *cacheRecord) policy() CachePolicy {
	return CachePolicy{r.Size, r.Allow, r.Login, r.DirectTransfer}
}

// caches is an array's caches, and what they share.
type caches struct {
	named   index[*cache] // guarded as the array's other indexes are
	budget  items.Budget
	opening sync.WaitGroup

	// One counter serves all, so that a cache made anew repeats none of its forerunner's CAS values.
	counting   sync.Mutex
	generation uint64
}

const generationRecord Records[uint64] = "cache-generation"

// nextGeneration stays clear of changing, under which a cache's commands are waited for.
func (a *Array) nextGeneration() (uint64, error) {
	a.caches.counting.Lock()
	defer a.caches.counting.Unlock()
	a.caches.generation++
	return a.caches.generation - 1, a.engine.Update(func(t *engine.Txn) error {
		generationRecord.put(t, soleRecord, a.caches.generation)
		return nil
	})
}

// A cache serves once it has both a listener and an open store. It gets them separately, and tries
// again for whichever it lacks. Clients that come while the store opens wait in the listener's backlog.
type cache struct {
	opening sync.Mutex // held while the store opens

	mu        sync.Mutex
	record    cacheRecord // changes under the array's locks too
	retired   bool
	listener  net.Listener
	listenErr error
	store     *items.Store
	server    CacheServer // if there is a store
	openErr   error
	nextTry   time.Duration // the uptime at which to open the store; zero while that is under way
}

func (a *Array) allCaches() []*cache {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.caches.named.Values()
}

// startCaches takes the ports at once, and loads the indexes while volumes are already served.
func (a *Array) startCaches() {
	for _, c := range a.allCaches() {
		c.resumeListening()
		a.caches.opening.Go(func() { a.openCache(c) })
	}
}

// retryCaches is a chore.
func (a *Array) retryCaches() {
	for _, c := range a.allCaches() {
		c.mu.Lock()
		deaf, due := c.listenErr != nil, c.nextTry != 0 && a.config.Uptime() >= c.nextTry
		if due {
			c.nextTry = 0
			a.caches.opening.Go(func() { a.openCache(c) })
		}
		c.mu.Unlock()
		if deaf {
			a.changing.Lock()
			c.resumeListening()
			a.changing.Unlock()
		}
	}
}

func (a *Array) openStore(r *cacheRecord) (*items.Store, error) {
	if a.config.ServeCache == nil {
		return nil, errors.New("this controller has no front end for caches")
	}
	contents, err := a.engine.Map(r.Map)
	if err != nil {
		return nil, err
	}
	return items.Open(items.Config{
		Map: contents, Size: r.Size, Durable: r.Durable, Budget: &a.caches.budget, Generation: a.nextGeneration,
		Now: a.config.Now, Earliest: a.clock.Earliest,
	})
}

func (a *Array) openCache(c *cache) {
	c.opening.Lock()
	defer c.opening.Unlock()
	c.mu.Lock()
	r, retired := c.record, c.retired
	c.mu.Unlock()
	if retired {
		return
	}
	store, err := a.openStore(&r)
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(err, engine.ErrDamaged) {
		err = fmt.Errorf("%w; bring back any missing drive, or else run basalt cache empty %s", err, r.Name)
	}
	if err != nil {
		c.openErr, c.nextTry = fmt.Errorf("it cannot be opened: %w", err), a.config.Uptime()+cacheRetry
		c.setListener(nil) // clients are better refused than kept waiting
		return
	}
	store.Resize(c.record.Size)
	c.store, c.server, c.openErr = store, a.config.ServeCache(c.record.Name, store, c.record.policy()), nil
	if c.listener != nil {
		c.server.Serve(c.listener)
	} else {
		c.listenAgain()
	}
}

// setListener requires c.mu.
func (c *cache) setListener(listener net.Listener) {
	if c.listener != nil {
		_ = c.listener.Close()
	}
	if c.listener, c.listenErr = listener, nil; listener != nil && c.server != nil {
		c.server.Serve(listener)
	}
}

// listenAgain requires c.mu.
func (c *cache) listenAgain() {
	if r := c.record; c.listener == nil && c.openErr == nil && !c.retired {
		listener, err := r.listen()
		c.setListener(listener)
		c.listenErr = err
	}
}

func (c *cache) resumeListening() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listenAgain()
}

func (c *cache) stopListening() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setListener(nil)
}

// follow takes a new record, and a listener if the address has changed.
func (c *cache) follow(r cacheRecord, listener net.Listener) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.record = r; c.store != nil {
		c.store.Resize(r.Size)
		c.server.Configure(r.policy())
	}
	if listener != nil {
		c.setListener(listener)
	}
}

// retire stops the front end for good, and returns the store if one was open.
func (c *cache) retire() *items.Store {
	c.opening.Lock()
	defer c.opening.Unlock()
	c.mu.Lock()
	c.retired = true
	c.setListener(nil)
	store, server := c.store, c.server
	c.store, c.server = nil, nil
	c.mu.Unlock()
	if server != nil {
		server.Close()
	}
	return store
}

// closeCaches comes before the engine's Close, since each cache saves its index.
func (a *Array) closeCaches() (err error) {
	for _, c := range a.allCaches() {
		if store := c.retire(); store != nil {
			if failure := store.Close(); failure != nil {
				err = errors.Join(err, fmt.Errorf("saving the index of cache %s: %w", c.describe().Name, failure))
			}
		}
	}
	a.caches.opening.Wait()
	return err
}

// cacheAlerts requires a.mu.
func (a *Array) cacheAlerts() (alerts []Alert) {
	for _, c := range a.caches.named.Values() {
		d, before := c.describe(), len(alerts)
		if d.Reason != "" {
			alerts = append(alerts, alert("cache_down", Critical, "cache %s is down, and is tried again and again: %s", d.Name, d.Reason))
		}
		if a.engine.Losses().Of(c.record.Map).Bytes > 0 {
			alerts = append(alerts, alert("cache_damaged", Critical,
				"part of cache %s cannot be read: bring back any missing drive, or else run basalt cache empty %[1]s", d.Name))
		}
		for i := before; i < len(alerts); i++ {
			alerts[i].Cache = d.Name
		}
	}
	return alerts
}
