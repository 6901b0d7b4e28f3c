package caches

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

// A Server is the front end of one cache.
type Server interface {
	// Serve accepts connections in the background, until the listener is closed.
	Serve(net.Listener)
	Configure(Policy)
	Traffic() Traffic
	// Close returns once nothing uses the store.
	Close()
}

// A Policy is what a front end needs of a cache's record.
type Policy struct {
	Size           int64
	Allow          []netip.Prefix
	Login          Login // zero if none is needed
	DirectTransfer string
}

func (r *record) policy() Policy {
	return Policy{r.Size, r.Allow, r.Login, r.DirectTransfer}
}

// A cache serves once it has both a listener and an open store. It gets them separately, and tries
// again for whichever it lacks. Clients that come while the store opens wait in the listener's backlog.
type cache struct {
	opening sync.Mutex // held while the store opens

	mu        sync.Mutex
	record    record // changes only with the set's lock too
	retired   bool
	listener  net.Listener
	listenErr error
	store     *items.Store
	server    Server // if there is a store
	openErr   error
	nextTry   time.Duration // the uptime at which to open the store; zero while that is under way
}

func (set *Set) openStore(r *record) (*items.Store, error) {
	if set.frontEnd == nil {
		return nil, errors.New("this controller has no front end for caches")
	}
	contents, err := set.catalog.Engine.Map(r.Map)
	if err != nil {
		return nil, err
	}
	return items.Open(items.Config{
		Map: contents, Size: r.Size, Durable: r.Durable, Budget: &set.budget, Generation: set.nextGeneration,
		Now: set.catalog.Time.Now, Earliest: set.catalog.Clock.Earliest,
	})
}

func (set *Set) open(c *cache) {
	c.opening.Lock()
	defer c.opening.Unlock()
	c.mu.Lock()
	r, retired := c.record, c.retired
	c.mu.Unlock()
	if retired {
		return
	}
	store, err := set.openStore(&r)
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(err, engine.ErrDamaged) {
		err = fmt.Errorf("%w; bring back any missing drive, or else run basalt cache empty %s", err, r.Name)
	}
	if err != nil {
		c.openErr, c.nextTry = fmt.Errorf("it cannot be opened: %w", err), set.catalog.Time.Uptime()+openRetry
		c.setListener(nil) // clients are better refused than kept waiting
		return
	}
	store.Resize(c.record.Size)
	c.store, c.server, c.openErr = store, set.frontEnd(c.record.Name, store, c.record.policy()), nil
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
func (c *cache) follow(r record, listener net.Listener) {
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
