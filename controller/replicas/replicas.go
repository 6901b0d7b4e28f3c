// Package replicas receives snapshots: those that other arrays send, and those that this one fetches.
//
// Each arrives in a map that no volume has, which starts as a clone of its base. So an interruption leaves nothing that a
// host or an administrator could see, and one transaction makes it a snapshot. Its record says how far it is known to
// be durable. Whatever came later may be lost in a crash, so a sender's session lives only in memory, and a sender
// that has lost it must begin again from there. A map that nobody comes back for is dropped.
package replicas

import (
	"context"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// MaxIncoming bounds the snapshots that are on their way.
	MaxIncoming = 4 * copying.MaxGroup
	// Patience is how long the array runs before it drops one that has made no progress.
	Patience = 7 * clock.Day
)

// Volumes is what receiving needs of them. All but Fetchable require a change in hand.
type Volumes interface {
	Relatives(*copying.Offer) (map[catalog.UID]engine.MapID, error)
	PlanArrivals([]volumes.Arrival, catalog.UID) (catalog.Change, error)
	PruneArrived(of *copying.Snapshot, origin catalog.UID, keep int) error
	PlanFetched(name, source string, size int64, contents engine.MapID) (catalog.Change, error)
	Fetchable(visit func(catalog.UID, engine.MapID, func() copying.Snapshot))
}

// A record is named by its snapshot's UID, or by a fetch's own.
const records catalog.Records[record] = "incoming"

type record struct {
	Snapshot copying.Snapshot `json:"snapshot"`
	Base     catalog.UID      `json:"base,omitzero"`
	Group    catalog.UID      `json:"group"`
	Map      engine.MapID     `json:"map"`
	// Settled is the block before which the map is the snapshot.
	Settled int64     `json:"settled"`
	Touched clock.Age `json:"touched"`
}

type incoming struct {
	record
	session catalog.UID
}

// A Set is the array as a [copying.Store].
type Set struct {
	catalog *catalog.Catalog
	volumes Volumes

	mu       sync.Mutex
	incoming map[catalog.UID]*incoming
	sinks    map[catalog.UID]delta.Sink // by session
}

var _ copying.Store = (*Set)(nil)

// Load reads what was on its way.
func Load(cat *catalog.Catalog, all Volumes) (*Set, error) {
	set := &Set{catalog: cat, volumes: all, incoming: map[catalog.UID]*incoming{}, sinks: map[catalog.UID]delta.Sink{}}
	return set, records.Each(cat, func(name string, r record) error {
		var key catalog.UID
		err := key.UnmarshalText([]byte(name))
		set.incoming[key] = &incoming{record: r}
		return err
	})
}

// Begin goes on with what has arrived already, if the sender still has its base.
func (set *Set) Begin(_ context.Context, offer copying.Offer) (copying.Reception, error) {
	if err := offer.Check(); err != nil {
		return copying.Reception{}, err
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	known, err := set.volumes.Relatives(&offer)
	if err != nil || known[offer.UID] != 0 {
		return copying.Reception{}, err
	}
	r, bases := record{Snapshot: offer.Snapshot, Group: offer.Group}, slices.Concat(offer.Older, offer.Newer)
	if i := slices.IndexFunc(bases, func(uid catalog.UID) bool { return known[uid] != 0 }); i >= 0 {
		r.Base = bases[i]
	}
	return set.open(offer.UID, r, known[r.Base], bases)
}

// open requires a change in hand. It ends any earlier session.
func (set *Set) open(key catalog.UID, r record, base engine.MapID, usable []catalog.UID) (copying.Reception, error) {
	old := set.incoming[key]
	if old == nil && len(set.incoming) >= MaxIncoming {
		return copying.Reception{}, refusal.New(refusal.Full, "%d snapshots are on their way to it already, which is the limit", MaxIncoming)
	}
	resumes := old != nil && old.Snapshot.Family == r.Snapshot.Family && old.Snapshot.SizeBytes == r.Snapshot.SizeBytes &&
		(old.Base.IsZero() || slices.Contains(usable, old.Base))
	if resumes {
		r = old.record
	}
	r.Touched = set.catalog.Clock.Read().Age
	err := set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		switch owner := engine.Owner(set.catalog.NewID()); {
		case resumes:
		case base != 0:
			r.Map = t.CloneMap(base, owner)
		default:
			r.Map = t.CreateMap(owner)
		}
		if records.Put(t, key.String(), r); old != nil && !resumes {
			t.DeleteMap(old.Map)
		}
	}, func() {
		set.forget(key)
		set.incoming[key] = &incoming{record: r}
	})
	if err != nil {
		return copying.Reception{}, err
	}
	return set.startSession(key)
}

func (set *Set) startSession(key catalog.UID) (copying.Reception, error) {
	in, session := set.incoming[key], catalog.NewUID()
	end := delta.Blocks(in.Snapshot.SizeBytes)
	m, err := set.catalog.Engine.Map(in.Map)
	if err == nil { // a restore may have made the volume smaller than its base
		err = m.Unmap(end*engine.BlockSize, engine.MaxMapSize-end*engine.BlockSize, false)
	}
	if err != nil {
		return copying.Reception{}, refusal.Explain(err)
	}
	set.mu.Lock()
	defer set.mu.Unlock()
	in.session, set.sinks[session] = session, m.Receiving(end, func(before int64) error { return set.settle(key, session, before) })
	return copying.Reception{Base: in.Base, From: in.Settled, Session: session}, nil
}

var errNoSession = refusal.New(refusal.Unavailable, "the copy must begin again, since the array has restarted or another sender has taken it over")

// settle needs no flush: the journal has the record after the changes that it vouches for.
func (set *Set) settle(key, session catalog.UID, before int64) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	in := set.incoming[key]
	if in == nil || in.session != session {
		return errNoSession
	}
	r := in.record
	r.Settled, r.Touched = max(r.Settled, before), set.catalog.Clock.Read().Age
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) { records.Put(t, key.String(), r) }, func() { in.record = r })
}

// Sink returns one that refuses everything if the session has ended.
func (set *Set) Sink(session catalog.UID) delta.Sink {
	set.mu.Lock()
	defer set.mu.Unlock()
	if sink, found := set.sinks[session]; found {
		return sink
	}
	return refusing{errNoSession}
}

// forget requires mu.
func (set *Set) forget(key catalog.UID) {
	if in := set.incoming[key]; in != nil {
		delete(set.sinks, in.session)
		delete(set.incoming, key)
	}
}

// dropping requires a change in hand. It passes over keys that it does not have.
func (set *Set) dropping(keys ...catalog.UID) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for _, key := range keys {
			if in := set.incoming[key]; in != nil {
				records.Remove(t, key.String())
				t.DeleteMap(in.Map)
			}
		}
	}, Apply: func() {
		for _, key := range keys {
			set.forget(key)
		}
	}}
}

// Abandon succeeds if there is nothing to drop.
func (set *Set) Abandon(_ context.Context, key catalog.UID) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	if set.incoming[key] == nil {
		return nil
	}
	return set.catalog.CommitAll(set.dropping(key))
}

// DoChores drops what nobody has come back for.
func (set *Set) DoChores(context.Context) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	now := set.catalog.Clock.Read()
	touched := map[catalog.UID]clock.Age{} // by group, whose first may have been whole for weeks
	for _, in := range set.incoming {
		touched[in.Group] = max(touched[in.Group], in.Touched)
	}
	for key, in := range set.incoming {
		if now.Passed(touched[in.Group], Patience) {
			set.catalog.NoteEvent("purged", in.Snapshot.Volume, "the part of "+in.Snapshot.Title()+" that had arrived was dropped, because no more has come for a week")
			return set.catalog.CommitAll(set.dropping(key))
		}
	}
	return nil
}
