package controller

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items"
)

// Memcache describes a cache: a memcached endpoint with keys of its own.
type Memcache struct {
	Name           string    `json:"name"`
	SizeBytes      int64     `json:"size_bytes" doc:"What used_bytes reaches before eviction begins."`
	Listen         string    `json:"listen"`
	Durable        bool      `json:"durable" doc:"A power cut loses nothing that was acknowledged."`
	Allow          []string  `json:"allow" nullable:"false" doc:"The ranges from which clients may connect. If there are none, any may."`
	User           string    `json:"user,omitempty" doc:"Present if clients must authenticate."`
	DirectTransfer string    `json:"direct_transfer" enum:"auto,always,never"`
	CreatedAt      time.Time `json:"created_at"`

	State  string `json:"state" enum:"opening,serving,down"`
	Reason string `json:"reason,omitempty" doc:"Why it is down."`

	Items       int64 `json:"items" doc:"Those that have expired unnoticed included."`
	UsedBytes   int64 `json:"used_bytes" doc:"Keys, values and their headers."`
	MemoryBytes int64 `json:"memory_bytes" doc:"The index."`
	Evictions   int64 `json:"evictions" doc:"Since the controller started."`
	Damaged     int64 `json:"damaged" doc:"Items that could not be read, since then."`
	CacheTraffic
}

// CacheTraffic is what a cache's clients have done since the controller started.
type CacheTraffic struct {
	Connections     int64 `json:"connections" doc:"Those open now."`
	Refused         int64 `json:"refused_connections"`
	Hits            int64 `json:"hits"`
	Misses          int64 `json:"misses"`
	Sets            int64 `json:"sets"`
	DirectTransfers int64 `json:"direct_transfers"`
}

const cacheRecords Records[cacheRecord] = "cache"

type cacheRecord struct {
	ID             id             `json:"id"`
	Name           string         `json:"name"`
	Size           int64          `json:"size"`
	Map            engine.MapID   `json:"map"`
	Listen         string         `json:"listen"`
	Durable        bool           `json:"durable,omitempty"`
	Allow          []netip.Prefix `json:"allow,omitempty"`
	Login          CacheLogin     `json:"login,omitzero"`
	DirectTransfer string         `json:"direct_transfer"`
	Created        time.Time      `json:"created"`
}

func (r *cacheRecord) put(t *engine.Txn) { cacheRecords.put(t, r.ID.key(), *r) }

func (a *Array) loadCaches() error {
	a.caches.budget.Limit = a.config.Memory / cacheMemoryPart
	err := cacheRecords.Each(a, func(_ string, r cacheRecord) error {
		a.caches.named.Set(r.Name, &cache{record: r})
		return nil
	})
	return cmp.Or(err, generationRecord.Each(a, func(_ string, last uint64) error { a.caches.generation = last; return nil }))
}

func (a *Array) findCache(name string) (*cache, error) {
	if c, ok := a.caches.named.Get(name); ok {
		return c, nil
	}
	return nil, refuse(NotFound, "there is no cache %.80q", name)
}

func (c *cache) describe() Memcache {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &c.record
	d := Memcache{
		Name: r.Name, SizeBytes: r.Size, Listen: r.Listen, Durable: r.Durable, Allow: []string{}, User: r.Login.User,
		DirectTransfer: r.DirectTransfer, CreatedAt: r.Created, State: "opening",
	}
	for _, allowed := range r.Allow {
		d.Allow = append(d.Allow, allowed.String())
	}
	if c.store != nil {
		s := c.store.Stats()
		d.State, d.CacheTraffic = "serving", c.server.Traffic()
		d.Items, d.UsedBytes, d.MemoryBytes, d.Evictions, d.Damaged = s.Items, s.Bytes, s.IndexBytes, s.Evicted, s.Damaged
	}
	if err := cmp.Or(c.openErr, c.listenErr); err != nil {
		d.State, d.Reason = "down", err.Error()
	}
	return d
}

// Caches lists caches by name.
func (a *Array) Caches(at Cursor) Page[Memcache] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.caches.named, at, (*cache).describe)
}

// Cache describes one cache.
func (a *Array) Cache(name string) (Memcache, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	c, err := a.findCache(name)
	if err != nil {
		return Memcache{}, err
	}
	return c.describe(), nil
}

// CacheSpec holds what can be said about a cache. What is left out stays as it is, or gets its default.
type CacheSpec struct {
	Name           string
	Size           *int64
	Listen         string
	Allow          []string // nil is left out, and empty is any address
	Auth           *CacheAuth
	DirectTransfer string
}

func (s CacheSpec) applyTo(r *cacheRecord) (err error) {
	r.Name, r.DirectTransfer = cmp.Or(s.Name, r.Name), cmp.Or(s.DirectTransfer, r.DirectTransfer, "auto")
	if !slices.Contains([]string{"auto", "always", "never"}, r.DirectTransfer) {
		return invalid("direct_transfer", "direct transfer is auto, always or never")
	}
	if s.Size != nil {
		r.Size = *s.Size
	}
	if r.Size < items.MinSize || r.Size > items.MaxSize {
		return invalid("size", "a cache has from %d MiB to %d TiB, not %d bytes", items.MinSize>>20, items.MaxSize>>40, r.Size)
	}
	r.Listen, err = normalListen(cmp.Or(s.Listen, r.Listen, DefaultCacheListen))
	if err == nil && s.Allow != nil {
		r.Allow, err = normalRanges(s.Allow)
	}
	if err == nil && s.Auth != nil {
		r.Login, err = s.Auth.login()
	}
	return cmp.Or(err, CheckName(r.Name))
}

// checkCacheFits refuses a new record that another cache, or the array's size, is in the way of.
func (a *Array) checkCacheFits(r, old *cacheRecord) error {
	if _, taken := a.caches.named.Get(r.Name); taken && r.Name != old.Name {
		return clash("name", "there is already a cache %q", r.Name)
	}
	total := r.Size
	for _, other := range a.caches.named.Values() {
		if other.record.ID == old.ID {
			continue
		}
		if total += other.record.Size; other.record.Listen == r.Listen {
			return &Error{Conflict, "listen", "cache " + other.record.Name + " has the address " + r.Listen}
		}
	}
	if usable := a.engine.Status().UsableBytes; r.Size > old.Size && total > usable {
		return refuse(Conflict, "the caches would come to %d MiB, and fill the array's %d MiB before they evicted anything", total>>20, usable>>20)
	}
	return nil
}

func (a *Array) checkCacheMemory() error {
	const needed = items.MemoryFloor + minCacheIndex
	budget, count := &a.caches.budget, a.caches.named.Len()
	if count >= MaxCaches {
		return refuse(Conflict, "the limit of %d caches is reached", MaxCaches)
	}
	if used := max(budget.Used(), int64(count)*needed); used+needed > budget.Limit {
		return refuse(Conflict, "a cache needs %d MiB of memory; all caches may have %d MiB, an eighth of the controller's, and the others take %d: "+
			"give the controller more memory, or shrink or delete a cache", needed>>20, budget.Limit>>20, used>>20)
	}
	return nil
}

// CreateCache returns once the cache is serving. If its port is 0, a free one is chosen, and kept.
func (a *Array) CreateCache(spec CacheSpec, durable bool) (Memcache, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	c := &cache{record: cacheRecord{Durable: durable, Created: a.now()}}
	r := &c.record
	if err := spec.applyTo(r); err != nil {
		return Memcache{}, err
	}
	if err := cmp.Or(a.checkCacheFits(r, &cacheRecord{}), a.checkCacheMemory()); err != nil {
		return Memcache{}, err
	}
	listener, err := r.listen()
	if err != nil {
		return Memcache{}, err
	}
	err = a.commit(func(t *engine.Txn) {
		r.ID = a.newID()
		r.Map = t.CreateMap(engine.Owner(r.ID))
		r.put(t)
	}, func() {
		c.listener = listener
		a.caches.named.Set(r.Name, c)
	})
	if _, made := a.caches.named.Get(r.Name); !made {
		_ = listener.Close()
		return Memcache{}, err
	}
	a.openCache(c)
	return c.describe(), err
}

// ChangeCache renames or resizes a cache, or changes how it is reached, while clients use it.
func (a *Array) ChangeCache(name string, spec CacheSpec) (Memcache, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	c, err := a.findCache(name)
	if err != nil {
		return Memcache{}, err
	}
	r := c.record
	if err = spec.applyTo(&r); err == nil {
		err = a.checkCacheFits(&r, &c.record)
	}
	var listener net.Listener
	if err == nil && r.Listen != c.record.Listen {
		if portOf(r.Listen) == portOf(c.record.Listen) { // the two may overlap
			c.stopListening()
			defer c.resumeListening()
		}
		listener, err = r.listen()
	}
	if err != nil {
		return Memcache{}, err
	}
	err = a.commit(r.put, func() {
		a.caches.named.Delete(name)
		a.caches.named.Set(r.Name, c)
		c.follow(r, listener)
		listener = nil
	})
	if listener != nil {
		_ = listener.Close()
	}
	return c.describe(), err
}

func portOf(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

// DeleteCache drops a cache's connections and destroys its items.
func (a *Array) DeleteCache(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	c, err := a.findCache(name)
	if err != nil {
		return err
	}
	err = a.commit(func(t *engine.Txn) {
		cacheRecords.delete(t, c.record.ID.key())
		t.DeleteMap(c.record.Map)
	}, func() { a.caches.named.Delete(name) })
	if _, stays := a.caches.named.Get(name); !stays {
		if store := c.retire(); store != nil {
			store.Discard()
		}
	}
	return err
}
