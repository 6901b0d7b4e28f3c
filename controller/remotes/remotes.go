// Package remotes keeps the other arrays and the buckets that this one sends snapshots to, and carries out the sending and the fetching.
//
// A transfer has a record from when it is asked for until it has ended, so it outlasts a restart under its job's id. Its
// job tries again after whatever may pass, and ends only on what needs a person. While it lasts it holds its snapshots
// against deletion. A link then holds the latest snapshot that a remote has of a volume, as the base of the next.
// Schedules are served from their state, not from events: one that has fallen behind sends only its newest snapshots.
package remotes

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/copying/s3"
	"github.com/basalt-storage/basalt/controller/jobs"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	MaxRemotes = 8
	// MaxTransfers bounds the sends and fetches that have not ended. So many of one remote's are at work at once.
	MaxTransfers, atOnce = 128, 4
	// The limit of a remote's bandwidth, in bytes a second.
	MinBandwidthLimit, MaxBandwidthLimit = 128 << 10, 1 << 40

	maxToken = 256
	// memoryPart of the budget holds the frames that are on their way. As much again goes to their encodings.
	memoryPart = 64
	// So many transfers write to buckets at once. Each holds two packs, of packPart of the budget each.
	packers, packPart, maxPackSize = 2, 128, 32 << 20
	// guessPart of the budget stretches a new bucket's passphrase.
	guessPart = 8
	// askPatience is how long an administrator's request waits for a remote.
	askPatience = 15 * time.Second
)

// Volumes is what sending needs of them.
type Volumes interface {
	RefOf(volume, snapshot string) (volumes.Ref, error)
	TitleOf(volumes.Ref) string
	IDOf(name string) (catalog.ID, error)
	LiveName(catalog.ID) (name string, live bool)
	Exists(catalog.ID) bool
	LatestScheduled(schedule catalog.ID, volumes []catalog.ID) (group []volumes.Ref, at clock.Age, anyOriginal bool)
	PlanUIDs([]volumes.Ref) (catalog.Change, error)
	Offer(snapshot volumes.Ref, base catalog.ID) (volumes.Outgoing, error)
	ReleaseBase(catalog.ID) error
	CheckNewVolume(name string) error
	PurgeDelay() volumes.PurgeDelay
}

// A Receiver is where fetched snapshots arrive.
type Receiver interface {
	BeginFetch(key catalog.UID, s copying.Snapshot) (copying.Reception, error)
	Sink(session catalog.UID) delta.Sink
	PlanFetched(key catalog.UID, s copying.Snapshot, name, source string) ([]catalog.Change, error)
	Abandon(context.Context, catalog.UID) error
}

// Config is what the room is given.
type Config struct {
	Volumes  Volumes
	Receiver Receiver
	Jobs     *jobs.Runner
	// Standing lists the schedules that send. It is called without the set's lock.
	Standing func() []copying.Standing
	Memory   int64
	// CheckPassphrase refuses one that is too weak.
	CheckPassphrase func(string) error
	// Dial refuses link-local addresses if it is nil.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// A Set is all of an array's remotes.
type Set struct {
	Config
	catalog *catalog.Catalog
	memory  *buffer.Pool
	packing chan struct{} // has a value for each transfer that is writing to a bucket

	mu        sync.RWMutex
	named     paging.Index[*remote]
	links     map[linkKey]link
	transfers map[string]*transfer // by job
	orders    map[catalog.ID]*order
}

// A Remote describes another array, or a bucket.
type Remote struct {
	Name           string    `json:"name"`
	URL            string    `json:"url,omitempty" doc:"Of an array."`
	S3             *Location `json:"s3,omitempty" doc:"Of a bucket."`
	Fingerprint    string    `json:"fingerprint,omitempty" doc:"The SHA-256 of the only certificate that it may show. Without one, a public authority must have signed it."`
	Array          string    `json:"array,omitempty" doc:"An array's id, when it was last set up."`
	BandwidthLimit int64     `json:"bandwidth_limit" doc:"Bytes a second, over all its transfers. 0 is no limit."`
	Transfers      int       `json:"transfers" doc:"The jobs with it that have not ended."`
}

// A Location is a bucket's address, without its secret.
type Location struct {
	Endpoint  string `json:"endpoint"`
	Bucket    string `json:"bucket"`
	Region    string `json:"region,omitempty"`
	AccessKey string `json:"access_key"`
}

// Address is where either kind is, for people.
func (r *Remote) Address() string {
	if r.S3 != nil {
		return r.S3.Endpoint + "/" + r.S3.Bucket
	}
	return r.URL
}

const records catalog.Records[record] = "remote"

type record struct {
	ID          catalog.ID `json:"id"`
	Name        string     `json:"name"`
	URL         string     `json:"url"`
	Token       string     `json:"token"`
	Fingerprint string     `json:"fingerprint,omitempty"`
	Array       string     `json:"array"`
	Bandwidth   int64      `json:"bandwidth,omitempty"`
	// Bucket stands in the place of URL, Token and Array. Once saved, it is replaced and never changed.
	Bucket *bucketRecord `json:"bucket,omitempty"`
}

type bucketRecord struct {
	s3.Address
	Key bucket.Key `json:"key"`
}

type remote struct {
	record
	limiter *rate.Limiter
	turns   chan struct{} // has a value for each transfer at work
	// publishing is held from making an offer until the remote's answer has been acted on.
	publishing *sync.Mutex
	// untidy has the volumes of a bucket in which something has been deleted, under a change in hand. tidyAt is an uptime.
	untidy map[catalog.UID]bool
	tidyAt time.Duration
}

// Load starts no transfer.
func Load(cat *catalog.Catalog, config Config) (*Set, error) {
	if config.Dial == nil {
		config.Dial = trust.Dialer.DialContext
	}
	set := &Set{
		Config: config, catalog: cat, memory: buffer.NewPool(max(config.Memory, engine.MinMemory) / memoryPart),
		packing: make(chan struct{}, packers),
		links:   map[linkKey]link{}, transfers: map[string]*transfer{}, orders: map[catalog.ID]*order{},
	}
	return set, errors.Join(
		records.Each(cat, func(_ string, r record) error { set.file(nil, r); return nil }),
		linkRecords.Each(cat, func(_ string, l link) error { set.links[l.linkKey] = l; return nil }),
		transferRecords.Each(cat, func(job string, r transferRecord) error {
			set.transfers[job] = &transfer{transferRecord: r, job: job}
			return nil
		}),
		orderRecords.Each(cat, func(_ string, r orderRecord) error { set.orders[r.Schedule] = &order{orderRecord: r}; return nil }),
	)
}

func (set *Set) file(r *remote, with record) {
	if r == nil {
		r = &remote{limiter: rate.NewLimiter(rate.Inf, paceBurst), turns: make(chan struct{}, atOnce), publishing: new(sync.Mutex)}
		r.untidy, r.tidyAt = map[catalog.UID]bool{}, set.catalog.Time.Uptime()+firstTidy
	}
	set.named.Delete(r.Name)
	if r.record = with; with.Bandwidth == 0 {
		r.limiter.SetLimit(rate.Inf)
	} else {
		r.limiter.SetLimit(rate.Limit(with.Bandwidth))
	}
	set.named.Set(r.Name, r)
}

// find and byID require mu, or a change in hand.
func (set *Set) find(name string) (*remote, error) {
	if r, found := set.named.Get(name); found {
		return r, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no remote %.80q", name)
}

func (set *Set) byID(id catalog.ID) *remote {
	for _, r := range set.named.Scan {
		if r.ID == id {
			return r
		}
	}
	return nil
}

// copyOf returns a remote as it is now, for work that holds no lock.
func (set *Set) copyOf(name string) (remote, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	r, err := set.find(name)
	if err != nil {
		return remote{}, err
	}
	return *r, nil
}

// IDOf and NameOf are for schedules.
func (set *Set) IDOf(name string) (catalog.ID, error) {
	r, err := set.copyOf(name)
	return r.ID, err
}

func (set *Set) NameOf(id catalog.ID) string {
	set.mu.RLock()
	defer set.mu.RUnlock()
	if r := set.byID(id); r != nil {
		return r.Name
	}
	return ""
}

func (set *Set) describe(r *remote) Remote {
	d := Remote{Name: r.Name, URL: r.URL, Fingerprint: r.Fingerprint, Array: r.Array, BandwidthLimit: r.Bandwidth}
	if b := r.Bucket; b != nil {
		d.S3 = &Location{b.Endpoint, b.Bucket, b.Region, b.AccessKey}
	}
	for _, t := range set.transfers {
		if t.Remote == r.ID {
			d.Transfers++
		}
	}
	return d
}

// List lists remotes by name.
func (set *Set) List(at paging.Cursor) paging.Page[Remote] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.named, at, set.describe)
}

// Get describes one remote.
func (set *Set) Get(name string) (Remote, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	r, err := set.find(name)
	if err != nil {
		return Remote{}, err
	}
	return set.describe(r), nil
}

// Create refuses a remote that does not answer, so that a mistake shows now and not when a copy is needed.
func (set *Set) Create(ctx context.Context, spec Spec) (Remote, error) {
	return set.save(ctx, record{}, spec)
}

// Change asks the remote again if the way to it has changed. Transfers take that up at their next attempt, and a limit at once.
func (set *Set) Change(ctx context.Context, name string, spec Spec) (Remote, error) {
	r, err := set.copyOf(name)
	if err != nil {
		return Remote{}, err
	}
	return set.save(ctx, r.record, spec)
}

func (set *Set) save(ctx context.Context, before record, spec Spec) (Remote, error) {
	r := before
	err := spec.applyTo(&r)
	if err == nil {
		err = set.greet(ctx, &r, before, spec.Passphrase)
	}
	if err != nil {
		return Remote{}, err
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	existing := set.byID(r.ID)
	switch other, taken := set.named.Get(r.Name); {
	case taken && other != existing:
		return Remote{}, refusal.Clash("name", "there is already a remote %q", r.Name)
	case r.ID != 0 && (existing == nil || existing.record != before):
		return Remote{}, refusal.New(refusal.Conflict, "the remote has just been changed or deleted by someone else")
	case r.ID == 0 && set.named.Len() >= MaxRemotes:
		return Remote{}, refusal.New(refusal.Conflict, "the limit of %d remotes is reached", MaxRemotes)
	}
	err = set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		if r.ID == 0 {
			r.ID = set.catalog.NewID()
		}
		records.Put(t, r.ID.Key(), r)
	}, func() { set.file(existing, r) })
	if err != nil {
		return Remote{}, err
	}
	return set.Get(r.Name)
}

// Delete forgets a remote, and lets go of the bases that were held for it. What it has been sent stays there.
func (set *Set) Delete(name string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	r, err := set.find(name)
	if err != nil {
		return err
	}
	for _, s := range set.Standing() {
		if s.Remote == r.ID {
			return refusal.New(refusal.Conflict, "schedule %q sends to %q: change it first", s.Name, name)
		}
	}
	if d, _ := set.Get(name); d.Transfers > 0 {
		return refusal.New(refusal.Conflict, "%d transfers with %q have not ended: cancel their jobs first", d.Transfers, name)
	}
	gone := catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) { records.Remove(t, r.ID.Key()) }, Apply: func() { set.named.Delete(name) }}
	return set.catalog.CommitAll(gone, set.unlinking(func(k linkKey) bool { return k.Remote == r.ID }))
}
