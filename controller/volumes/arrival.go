package volumes

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// This file is what the room that receives snapshots needs of volumes. All of it requires a change in hand.

// replicaFor returns the volume that is to take a snapshot, or nil if one is to be made. A volume
// that has never been copied anywhere, and that its owner has demoted, takes one by its name.
func (set *Set) replicaFor(s *copying.Snapshot) (*volume, error) {
	var relative *volume
	for _, v := range set.live.Scan {
		if v.Family == s.Family && (relative == nil || v.Replica) {
			relative = v
		}
	}
	namesake, taken := set.live.Get(s.Volume)
	switch {
	case relative != nil && relative.Replica:
		return relative, nil
	case relative != nil:
		return nil, refusal.New(refusal.Conflict, "its volume %q is no replica, and may have been written to: demote it there first", relative.Name)
	case taken && namesake.Replica && namesake.Family.IsZero():
		return namesake, nil
	case taken:
		return nil, refusal.New(refusal.Conflict, "it has a volume %q that is no copy of this one: rename one of the two", s.Volume)
	}
	return nil, nil
}

// Relatives returns by their UIDs the maps of the snapshots that a sender may know, of the volume that is to take one.
// It refuses a sender that lacks the latest of them, as an old image of the source does: two histories never mix.
func (set *Set) Relatives(offer *copying.Offer) (map[catalog.UID]engine.MapID, error) {
	v, err := set.replicaFor(&offer.Snapshot)
	if v == nil {
		return nil, err
	}
	if latest, found := v.snapshots.Get(v.Received.Key()); found && !offer.Knows(latest.UID) {
		return nil, refusal.New(refusal.Conflict, "it last received %q, which the sender lacks, so the two may have run apart: if the sender is right, unlink the volume there",
			latest.subject().Name())
	}
	known := map[catalog.UID]engine.MapID{}
	for _, relative := range v.snapshots.Scan {
		if !relative.UID.IsZero() {
			known[relative.UID] = relative.Map
		}
	}
	return known, nil
}

// An Arrival is a snapshot that has come whole.
type Arrival struct {
	copying.Snapshot
	// Contents is zero if the volume has the snapshot already. The caller deletes it.
	Contents engine.MapID
	// Latest gives the replica its contents.
	Latest bool
}

// A landing is an arrival, and the records that it leaves.
type landing struct {
	Arrival
	volume   *volume // nil for a new one
	snapshot *snapshot
	record   volumeRecord
}

// PlanArrivals makes snapshots of some replicas, and the replicas too if need be. Origin may be zero.
func (set *Set) PlanArrivals(arrivals []Arrival, origin catalog.UID) (catalog.Change, error) {
	landings, names, newVolumes := make([]landing, len(arrivals)), map[string]bool{}, 0
	for i, a := range arrivals {
		l, err := set.planLanding(a, origin)
		if err != nil {
			return catalog.Change{}, err
		}
		if names[l.record.Name] || names[a.Family.String()+"/"] {
			return catalog.Change{}, refusal.New(refusal.Invalid, "volume %q is in the group twice", l.record.Name)
		}
		if landings[i], names[l.record.Name], names[a.Family.String()+"/"] = l, true, true; l.volume == nil {
			newVolumes++
		}
	}
	if set.live.Len()+set.deleted.len()+newVolumes > MaxVolumes || set.snapshots+len(arrivals) > MaxSnapshots {
		return catalog.Change{}, refusal.New(refusal.Full, "it has reached its limit of %d volumes or of %d snapshots", MaxVolumes, MaxSnapshots)
	}
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for i := range landings {
			set.recordLanding(t, &landings[i])
		}
	}, Apply: func() {
		for _, l := range landings {
			set.applyLanding(l)
		}
	}}, nil
}

func (set *Set) planLanding(a Arrival, origin catalog.UID) (l landing, err error) {
	if l.volume, err = set.replicaFor(&a.Snapshot); err != nil {
		return l, err
	}
	l.Arrival, l.record = a, volumeRecord{Name: a.Volume, WWN: newWWN(), Created: set.catalog.Time.Stamp(), Replica: true}
	l.snapshot = &snapshot{snapshotRecord: snapshotRecord{Name: a.Name, Size: a.SizeBytes, Created: a.CreatedAt.UTC(), UID: a.UID, Origin: origin, Arrived: true}}
	if l.volume != nil {
		l.record, l.snapshot.Name = l.volume.volumeRecord, l.volume.freeSnapshotName(a.Name)
		for _, s := range l.volume.snapshots.Scan {
			if s.UID == a.UID {
				l.snapshot = s
			}
		}
	}
	l.record.Family = a.Family
	return l, nil
}

// freeSnapshotName adds a number to a name that is taken.
func (v *volume) freeSnapshotName(wanted string) string {
	name := wanted
	for n := 2; v.named[name] != nil; n++ {
		ending := fmt.Sprint("-", n)
		name = wanted[:min(len(wanted), catalog.MaxNameLength-len(ending))] + ending
	}
	return name
}

func (set *Set) recordLanding(t *engine.Txn, l *landing) {
	r, s := &l.record, l.snapshot
	if l.volume == nil {
		r.ID = set.catalog.NewID()
	}
	if l.Contents != 0 {
		owned := t.CloneMap(l.Contents, r.owner()) // for the accounts of space
		s.ID, s.Volume, s.Map = set.catalog.NewID(), r.ID, t.SnapshotMap(owned)
		snapshotRecords.Put(t, s.ID.Key(), s.snapshotRecord)
		t.DeleteMap(owned)
	}
	if l.Latest {
		if r.Received, r.Stale = s.ID, set.attachments.Has(r.ID); !r.Stale {
			if l.volume != nil {
				t.DeleteMap(r.Map)
			}
			r.Map, r.Size, r.Shown = t.CloneMap(s.Map, r.owner()), s.Size, s.ID
		}
	}
	r.put(t)
}

func (set *Set) applyLanding(l landing) {
	if l.volume == nil {
		l.volume = newVolume(l.record)
		set.file(l.volume)
	} else {
		l.volume.follow(l.record)
	}
	if l.Contents != 0 {
		l.snapshot.volume = l.volume
		set.fileSnapshot(l.snapshot)
	}
}

// PruneArrived deletes all but the last so many snapshots that a sender's schedule has given a replica. As with any
// deletion, the purge delay keeps them. One that is attached or held is spared.
func (set *Set) PruneArrived(of *copying.Snapshot, origin catalog.UID, keep int) error {
	v, err := set.replicaFor(of)
	if v == nil {
		return err
	}
	own := slices.DeleteFunc(v.snapshots.Values(), func(s *snapshot) bool { return s.Origin != origin })
	return set.discard(slices.DeleteFunc(own[:max(0, len(own)-keep)], set.isInUse)...)
}

func (set *Set) isInUse(s *snapshot) bool { return set.attachments.Has(s.ID) || set.holderOf(s) != "" }

// CheckNewVolume says why a volume of that name could not be made now.
func (set *Set) CheckNewVolume(name string) error {
	if set.live.Len()+set.deleted.len() >= MaxVolumes {
		return refusal.New(refusal.Conflict, "the limit of %d volumes is reached; %d of them are deleted, and count until they are purged", MaxVolumes, set.deleted.len())
	}
	return set.checkName(name)
}

// PlanFetched makes an ordinary volume of a map that has been filled. The caller deletes that.
func (set *Set) PlanFetched(name, source string, size int64, contents engine.MapID) (catalog.Change, error) {
	r := volumeRecord{Name: name, Size: size, WWN: newWWN(), Source: source, Created: set.catalog.Time.Stamp()}
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		r.ID = set.catalog.NewID()
		r.Map = t.CloneMap(contents, r.owner())
		r.put(t)
	}, Apply: func() { set.file(newVolume(r)) }}, set.CheckNewVolume(name)
}
