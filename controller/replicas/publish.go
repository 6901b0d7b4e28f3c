package replicas

import (
	"context"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Publish makes all the snapshots appear at one instant, or none.
func (set *Set) Publish(_ context.Context, d copying.Delivery) (latest []bool, _ error) {
	if len(d.Offers) == 0 || len(d.Offers) > copying.MaxGroup || !d.Origin.IsZero() && (d.Keep < 1 || d.Keep > copying.MaxKeep) {
		return nil, refusal.New(refusal.Invalid, "a group has from 1 to %d snapshots, and a schedule keeps from 1 to %d", copying.MaxGroup, copying.MaxKeep)
	}
	if err := set.catalog.Engine.Merge(); err != nil {
		return nil, refusal.Explain(err)
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	var arrivals []volumes.Arrival
	var keys []catalog.UID
	for i := range d.Offers {
		a, err := set.arrivalOf(&d.Offers[i])
		if err != nil {
			return nil, err
		} else if slices.Contains(keys, a.UID) {
			return nil, refusal.New(refusal.Invalid, "%s is in the group twice", a.Title())
		}
		arrivals, keys, latest = append(arrivals, a), append(keys, a.UID), append(latest, a.Latest)
	}
	landing, err := set.volumes.PlanArrivals(arrivals, d.Origin)
	if err == nil {
		err = set.catalog.CommitAll(landing, set.dropping(keys...))
	}
	for i := 0; i < len(arrivals) && err == nil && !d.Origin.IsZero(); i++ {
		err = set.volumes.PruneArrived(&arrivals[i].Snapshot, d.Origin, d.Keep)
	}
	return latest, err
}

// arrivalOf goes by the sender's order of its snapshots, since either clock may be wrong.
func (set *Set) arrivalOf(offer *copying.Offer) (a volumes.Arrival, err error) {
	if err := offer.Check(); err != nil {
		return a, err
	}
	known, err := set.volumes.Relatives(offer)
	a = volumes.Arrival{Snapshot: offer.Snapshot, Latest: !slices.ContainsFunc(offer.Newer, func(uid catalog.UID) bool { return known[uid] != 0 })}
	if err == nil && known[offer.UID] == 0 {
		a.Contents, err = set.whole(offer.UID, &offer.Snapshot)
	}
	return a, err
}

// whole comes after the engine's Merge, and returns the map of a snapshot that has arrived to its end. One that has another number of
// blocks than its original is dropped, so that no mistake on either side becomes somebody's only copy.
func (set *Set) whole(key catalog.UID, s *copying.Snapshot) (engine.MapID, error) {
	in := set.incoming[key]
	if in == nil || in.Snapshot.Family != s.Family || in.Snapshot.SizeBytes != s.SizeBytes || in.Settled < delta.Blocks(s.SizeBytes) {
		return 0, errNoSession
	}
	m, err := set.catalog.Engine.Map(in.Map)
	if err != nil {
		return 0, err
	}
	if written := m.WrittenBytes(); written != s.WrittenBytes {
		_ = set.catalog.CommitAll(set.dropping(key)) // or it is tried again
		return 0, refusal.New(refusal.Conflict, "the copy of %s has %d bytes of data and its original %d, so it was dropped: scrub both arrays", s.Title(), written, s.WrittenBytes)
	}
	return in.Map, nil
}

// BeginFetch is Begin for a snapshot that is to be a volume of its own. The key is the fetch's.
func (set *Set) BeginFetch(key catalog.UID, s copying.Snapshot) (copying.Reception, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	return set.open(key, record{Snapshot: s, Group: key}, 0, nil)
}

// PlanFetched is Publish for that. It comes after the engine's Merge, and requires a change in hand.
func (set *Set) PlanFetched(key catalog.UID, s copying.Snapshot, name, source string) ([]catalog.Change, error) {
	contents, err := set.whole(key, &s)
	if err != nil {
		return nil, err
	}
	made, err := set.volumes.PlanFetched(name, source, s.SizeBytes, contents)
	return []catalog.Change{made, set.dropping(key)}, err
}
