package volumes

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// This file is what those who send snapshots need of volumes.

// Holds is what keeps snapshots from being deleted. It is asked with a change in hand.
type Holds interface {
	// HolderOf says what needs a snapshot and how to end that, or is empty.
	HolderOf(snapshot Ref) string
}

// UseHolds completes Load, as UseAttachments does.
func (set *Set) UseHolds(holds Holds) { set.holds = holds }

func (set *Set) holderOf(s *snapshot) string {
	switch s.ID {
	case s.volume.Shown:
		return "it keeps what the replica holds, which the next copy will replace; promoting the volume lets it go"
	case s.volume.Received:
		return "it is the latest that a remote has sent, and the base of the next copy in either direction; unlinking the volume lets it go"
	}
	return set.holds.HolderOf(Ref{s.volume.ID, s.ID})
}

// A Ref is a snapshot, in a form that outlasts renaming and restarts.
type Ref struct {
	Volume   catalog.ID `json:"volume"`
	Snapshot catalog.ID `json:"snapshot"`
}

// resolve requires mu, or a change in hand.
func (set *Set) resolve(r Ref) (*snapshot, error) {
	if v := set.byID[r.Volume]; v != nil && v.Deleted.IsZero() {
		if s, found := v.snapshots.Get(r.Snapshot.Key()); found {
			return s, nil
		}
	}
	return nil, refusal.New(refusal.NotFound, "the snapshot's volume has been deleted")
}

// RefOf finds a snapshot by its names.
func (set *Set) RefOf(volumeName, name string) (Ref, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	s, err := set.findSnapshot(volumeName, name)
	if err != nil {
		return Ref{}, err
	}
	return Ref{s.volume.ID, s.ID}, nil
}

// TitleOf is "volume@snapshot", or empty.
func (set *Set) TitleOf(r Ref) string {
	set.mu.RLock()
	defer set.mu.RUnlock()
	if s, err := set.resolve(r); err == nil {
		return s.subject().Name()
	}
	return ""
}

// Exists reports whether a volume has not been purged.
func (set *Set) Exists(volume catalog.ID) bool {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return set.byID[volume] != nil
}

// LatestScheduled returns the last snapshots that a schedule took together, and the array's age then. It leaves out
// replicas, whose own sender has their latest, and reports whether any volume is left.
func (set *Set) LatestScheduled(schedule catalog.ID, volumes []catalog.ID) (group []Ref, at clock.Age, anyOriginal bool) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	for _, id := range volumes {
		v := set.byID[id]
		if v == nil || !v.Deleted.IsZero() || v.Replica {
			continue
		}
		anyOriginal = true
		for _, s := range slices.Backward(v.snapshots.Values()) {
			if s.Schedule != schedule {
				continue
			}
			if s.Age > at {
				group, at = nil, s.Age
			}
			if s.Age == at {
				group = append(group, Ref{v.ID, s.ID})
			}
			break
		}
	}
	return group, at, anyOriginal
}

// PlanUIDs gives some snapshots, and their volumes, the names by which other arrays will know them. It requires a change in hand.
func (set *Set) PlanUIDs(group []Ref) (catalog.Change, error) {
	snapshots, uids, families := make([]*snapshot, len(group)), make([]catalog.UID, len(group)), make([]catalog.UID, len(group))
	for i, ref := range group {
		s, err := set.resolve(ref)
		if err != nil {
			return catalog.Change{}, err
		}
		snapshots[i], uids[i], families[i] = s, orNew(s.UID), orNew(s.volume.Family)
	}
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for i, s := range snapshots {
			ofSnapshot, ofVolume := s.snapshotRecord, s.volume.volumeRecord
			ofSnapshot.UID, ofVolume.Family = uids[i], families[i]
			snapshotRecords.Put(t, s.ID.Key(), ofSnapshot)
			ofVolume.put(t)
		}
	}, Apply: func() {
		for i, s := range snapshots {
			s.UID, s.volume.Family = uids[i], families[i]
		}
	}}, nil
}

func orNew(uid catalog.UID) catalog.UID {
	if uid.IsZero() {
		return catalog.NewUID()
	}
	return uid
}

// An Outgoing is a snapshot that is ready to be offered.
type Outgoing struct {
	copying.Offer
	// Maps has its own, and those of the others in the offer.
	Maps map[catalog.UID]engine.MapID
}

// Offer is for a snapshot that has had PlanUIDs. Base is one that the remote is believed to have, or zero.
func (set *Set) Offer(ref Ref, base catalog.ID) (Outgoing, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	s, err := set.resolve(ref)
	if err != nil {
		return Outgoing{}, err
	}
	o := Outgoing{copying.Offer{Snapshot: set.describeCopy(s)}, map[catalog.UID]engine.MapID{s.UID: s.Map}}
	all := slices.DeleteFunc(s.volume.snapshots.Values(), func(other *snapshot) bool { return other.UID.IsZero() })
	at := slices.Index(all, s)
	slices.Reverse(all[:at])
	nearest := func(others []*snapshot) (uids []catalog.UID) {
		for _, other := range others {
			if len(uids) < copying.MaxKin-2 || other.ID == base || other.ID == s.volume.Received {
				uids, o.Maps[other.UID] = append(uids, other.UID), other.Map
			}
		}
		return uids
	}
	o.Older, o.Newer = nearest(all[:at]), nearest(all[at+1:])
	return o, nil
}

func (set *Set) describeCopy(s *snapshot) copying.Snapshot {
	d := copying.Snapshot{UID: s.UID, Family: s.volume.Family, Volume: s.volume.Name, Name: s.Name, SizeBytes: s.Size, CreatedAt: s.Created}
	if m, err := set.catalog.Engine.Map(s.Map); err == nil { // a purge may be half way
		d.WrittenBytes = m.WrittenBytes()
	}
	return d
}

// Fetchable visits the snapshots that remotes have sent, with their maps. The array's own are not theirs to read.
func (set *Set) Fetchable(visit func(uid catalog.UID, contents engine.MapID, describe func() copying.Snapshot)) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	for _, v := range set.live.Scan {
		if v.Family.IsZero() {
			continue
		}
		for _, s := range v.snapshots.Scan {
			if s.Arrived {
				visit(s.UID, s.Map, func() copying.Snapshot { return set.describeCopy(s) })
			}
		}
	}
}
