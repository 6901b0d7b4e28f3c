package caches

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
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
	Traffic
}

// Traffic is what a cache's clients have done since the controller started.
type Traffic struct {
	Connections     int64 `json:"connections" doc:"Those open now."`
	Refused         int64 `json:"refused_connections"`
	Hits            int64 `json:"hits"`
	Misses          int64 `json:"misses"`
	Sets            int64 `json:"sets"`
	DirectTransfers int64 `json:"direct_transfers"`
}

const records catalog.Records[record] = "cache"

type record struct {
	ID             catalog.ID     `json:"id"`
	Name           string         `json:"name"`
	Size           int64          `json:"size"`
	Map            engine.MapID   `json:"map"`
	Listen         string         `json:"listen"`
	Durable        bool           `json:"durable,omitempty"`
	Allow          []netip.Prefix `json:"allow,omitempty"`
	Login          Login          `json:"login,omitzero"`
	DirectTransfer string         `json:"direct_transfer"`
	Created        time.Time      `json:"created"`
}

func (r *record) put(t *engine.Txn) { records.Put(t, r.ID.Key(), *r) }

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
		d.State, d.Traffic = "serving", c.server.Traffic()
		d.Items, d.UsedBytes, d.MemoryBytes, d.Evictions, d.Damaged = s.Items, s.Bytes, s.IndexBytes, s.Events[items.Evicted], s.Events[items.Damaged]
	}
	if err := cmp.Or(c.openErr, c.listenErr); err != nil {
		d.State, d.Reason = "down", err.Error()
	}
	return d
}

// List lists caches by name.
func (set *Set) List(at paging.Cursor) paging.Page[Memcache] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.named, at, (*cache).describe)
}

// Get describes one cache.
func (set *Set) Get(name string) (Memcache, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	c, err := set.find(name)
	if err != nil {
		return Memcache{}, err
	}
	return c.describe(), nil
}

// Spec holds what can be said about a cache. What is left out stays as it is, or gets its default.
type Spec struct {
	Name           string
	Size           *int64
	Listen         string
	Allow          []string // nil is left out, and empty is any address
	Auth           *CacheAuth
	DirectTransfer string
}

func (s Spec) applyTo(r *record) (err error) {
	r.Name, r.DirectTransfer = cmp.Or(s.Name, r.Name), cmp.Or(s.DirectTransfer, r.DirectTransfer, "auto")
	if !slices.Contains([]string{"auto", "always", "never"}, r.DirectTransfer) {
		return refusal.BadField("direct_transfer", "direct transfer is auto, always or never")
	}
	if s.Size != nil {
		r.Size = *s.Size
	}
	if r.Size < items.MinSize || r.Size > items.MaxSize {
		return refusal.BadField("size", "a cache has from %d MiB to %d TiB, not %d bytes", items.MinSize>>20, items.MaxSize>>40, r.Size)
	}
	r.Listen, err = normalListen(cmp.Or(s.Listen, r.Listen))
	if err == nil && s.Allow != nil {
		r.Allow, err = normalRanges(s.Allow)
	}
	if err == nil && s.Auth != nil {
		r.Login, err = s.Auth.login()
	}
	return cmp.Or(err, catalog.CheckName(r.Name))
}

// checkFits refuses a new record that another cache, or the array's size, is in the way of.
func (set *Set) checkFits(r, old *record) error {
	if _, taken := set.named.Get(r.Name); taken && r.Name != old.Name {
		return refusal.Clash("name", "there is already a cache %q", r.Name)
	}
	total := r.Size
	for _, other := range set.named.Values() {
		if other.record.ID == old.ID {
			continue
		}
		if total += other.record.Size; other.record.Listen == r.Listen {
			return refusal.Clash("listen", "cache %s has the address %s", other.record.Name, r.Listen)
		}
	}
	if usable := set.catalog.Engine.Status().UsableBytes; r.Size > old.Size && total > usable {
		return refusal.New(refusal.Conflict, "the caches would come to %d MiB, and fill the array's %d MiB before they evicted anything", total>>20, usable>>20)
	}
	return nil
}

func (set *Set) checkMemory() error {
	const needed = items.MemoryFloor + minIndex
	budget, count := &set.budget, set.named.Len()
	if count >= MaxCaches {
		return refusal.New(refusal.Conflict, "the limit of %d caches is reached", MaxCaches)
	}
	if used := max(budget.Used(), int64(count)*needed); used+needed > budget.Limit {
		return refusal.New(refusal.Conflict, "a cache needs %d MiB of memory; all caches may have %d MiB, an eighth of the controller's, and the others take %d: "+
			"give the controller more memory, or shrink or delete a cache", needed>>20, budget.Limit>>20, used>>20)
	}
	return nil
}

// Create returns once the cache is serving. If its port is 0, a free one is chosen, and kept.
func (set *Set) Create(spec Spec, durable bool) (Memcache, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	c := &cache{record: record{Listen: set.DefaultListen(), Durable: durable, Created: set.catalog.Time.Stamp()}}
	r := &c.record
	if err := spec.applyTo(r); err != nil {
		return Memcache{}, err
	}
	if err := cmp.Or(set.checkFits(r, &record{}), set.checkMemory()); err != nil {
		return Memcache{}, err
	}
	listener, err := r.listen()
	if err != nil {
		return Memcache{}, err
	}
	err = set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		r.ID = set.catalog.NewID()
		r.Map = t.CreateMap(engine.Owner(r.ID))
		r.put(t)
	}, func() {
		c.listener = listener
		set.named.Set(r.Name, c)
	})
	if _, made := set.named.Get(r.Name); !made {
		_ = listener.Close()
		return Memcache{}, err
	}
	set.open(c)
	return c.describe(), err
}

// Change renames or resizes a cache, or changes how it is reached, while clients use it.
func (set *Set) Change(name string, spec Spec) (Memcache, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	c, err := set.find(name)
	if err != nil {
		return Memcache{}, err
	}
	r := c.record
	if err = spec.applyTo(&r); err == nil {
		err = set.checkFits(&r, &c.record)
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
	err = set.catalog.Commit(&set.mu, r.put, func() {
		set.named.Delete(name)
		set.named.Set(r.Name, c)
		c.follow(r, listener)
		listener = nil
	})
	if listener != nil {
		_ = listener.Close()
	}
	return c.describe(), err
}

func portOf(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

// Delete drops a cache's connections and destroys its items.
func (set *Set) Delete(name string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	c, err := set.find(name)
	if err != nil {
		return err
	}
	err = set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		records.Remove(t, c.record.ID.Key())
		t.DeleteMap(c.record.Map)
	}, func() { set.named.Delete(name) })
	if _, stays := set.named.Get(name); !stays {
		if store := c.retire(); store != nil {
			store.Discard()
		}
	}
	return err
}
