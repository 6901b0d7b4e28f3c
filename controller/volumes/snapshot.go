package volumes

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// destroyBatch is how many snapshots go in one transaction, which has a limit of its own.
const destroyBatch = 4096

// Snapshot describes a volume's contents at one instant.
type Snapshot struct {
	Name        string       `json:"name"`
	Volume      string       `json:"volume"`
	SizeBytes   int64        `json:"size_bytes" doc:"The volume's size at the time."`
	UniqueBytes *int64       `json:"unique_bytes,omitempty" doc:"Stored bytes that destroying it alone would free, when last measured. It is absent until then."`
	CreatedAt   time.Time    `json:"created_at"`
	Scheduled   bool         `json:"scheduled,omitempty" doc:"A schedule took it."`
	Received    bool         `json:"received,omitempty" doc:"A remote sent it."`
	Attachments []Attachment `json:"attachments,omitempty"`
}

const snapshotRecords catalog.Records[snapshotRecord] = "snapshot"

type snapshotRecord struct {
	ID       catalog.ID   `json:"id"`
	Volume   catalog.ID   `json:"volume"`
	Name     string       `json:"name"`
	Size     int64        `json:"size"`
	Map      engine.MapID `json:"map"`
	Created  time.Time    `json:"created"`
	Schedule catalog.ID   `json:"schedule,omitempty"`
	Age      clock.Age    `json:"age,omitempty"` // the array's, when a schedule took it
	Deleted  deletion     `json:"deleted,omitzero"`

	// UID is given when it is first sent. One that has Arrived may have the Origin of its sender's schedule.
	UID     catalog.UID `json:"uid,omitzero"`
	Arrived bool        `json:"arrived,omitempty"`
	Origin  catalog.UID `json:"origin,omitzero"`
}

type snapshot struct {
	snapshotRecord
	volume *volume
}

func (set *Set) describeSnapshot(s *snapshot) Snapshot {
	return Snapshot{s.Name, s.volume.Name, s.Size, set.uniqueBytes(s), s.Created, s.Schedule != 0, s.Arrived, set.attachments.Of(s.ID)}
}

// wwn is the snapshot's identity while it is attached. With the volume's, multipath would take
// the two for one disk.
func (s *snapshot) wwn() wwn {
	sum := sha256.Sum256(fmt.Append(nil, s.volume.WWN, s.ID, s.Created.Unix()))
	derived := s.volume.WWN
	copy(derived[4:], sum[:])
	return derived
}

func (set *Set) loadSnapshots() error {
	return snapshotRecords.Each(set.catalog, func(_ string, r snapshotRecord) error {
		if set.byID[r.Volume] == nil {
			return catalog.ErrOrphan
		}
		set.fileSnapshot(&snapshot{snapshotRecord: r, volume: set.byID[r.Volume]})
		return nil
	})
}

func (set *Set) fileSnapshot(s *snapshot) {
	if set.snapshots++; s.isDeleted() {
		s.volume.deletedSnapshots.Set(s.ID.Key(), s)
		set.deletedSnapshots.Set(s.ageKey(), s)
	} else {
		s.volume.snapshots.Set(s.ID.Key(), s)
		s.volume.named[s.Name] = s
	}
}

func (set *Set) unfileSnapshot(s *snapshot) {
	if set.snapshots--; s.isDeleted() {
		s.volume.deletedSnapshots.Delete(s.ID.Key())
		set.deletedSnapshots.Delete(s.ageKey())
	} else {
		s.volume.snapshots.Delete(s.ID.Key())
		delete(s.volume.named, s.Name)
	}
}

func (set *Set) findSnapshot(volumeName, name string) (*snapshot, error) {
	v, err := set.find(volumeName)
	if err != nil {
		return nil, err
	}
	if v.named[name] == nil {
		return nil, refusal.New(refusal.NotFound, "volume %q has no snapshot %.80q", volumeName, name)
	}
	return v.named[name], nil
}

// Snapshots lists a volume's snapshots, oldest first.
func (set *Set) Snapshots(volumeName string, at paging.Cursor) (paging.Page[Snapshot], error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	v, err := set.find(volumeName)
	if err != nil {
		return paging.Page[Snapshot]{}, err
	}
	return paging.Of(&v.snapshots, at, set.describeSnapshot), nil
}

// Snapshot describes one snapshot.
func (set *Set) Snapshot(volumeName, name string) (Snapshot, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	s, err := set.findSnapshot(volumeName, name)
	if err != nil {
		return Snapshot{}, err
	}
	return set.describeSnapshot(s), nil
}

// TakeSnapshots gives each volume a snapshot of this name, all of one instant, or gives none.
// They hold what a power cut at that instant could have left.
func (set *Set) TakeSnapshots(name string, volumeNames ...string) ([]Snapshot, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	group, err := set.planSnapshots(name, volumeNames)
	if err != nil {
		return nil, err
	}
	if err := set.catalog.CommitAll(set.taking(group)); err != nil {
		return nil, err
	}
	var taken []Snapshot
	for _, s := range group {
		taken = append(taken, set.describeSnapshot(s))
	}
	return taken, nil
}

func (set *Set) taking(group []*snapshot) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for _, s := range group {
			s.ID, s.Map = set.catalog.NewID(), t.SnapshotMap(s.volume.Map)
			snapshotRecords.Put(t, s.ID.Key(), s.snapshotRecord)
		}
	}, Apply: func() {
		for _, s := range group {
			set.fileSnapshot(s)
		}
	}}
}

func (set *Set) planSnapshots(name string, volumeNames []string) ([]*snapshot, error) {
	if err := catalog.CheckName(name); err != nil {
		return nil, err
	}
	if len(volumeNames) == 0 || len(volumeNames) > MaxGroup {
		return nil, refusal.BadField("volumes", "name from 1 to %d volumes", MaxGroup)
	}
	if set.snapshots+len(volumeNames) > MaxSnapshots {
		return nil, set.refuseAtLimit()
	}
	var group []*snapshot
	seen, now := map[*volume]bool{}, set.catalog.Time.Stamp()
	for _, volumeName := range volumeNames {
		v, err := set.find(volumeName)
		switch {
		case err != nil:
			return nil, err
		case seen[v]:
			return nil, refusal.BadField("volumes", "volume %q is named twice", volumeName)
		case v.named[name] != nil:
			return nil, refusal.New(refusal.Conflict, "volume %q already has a snapshot %q", volumeName, name)
		}
		seen[v] = true
		group = append(group, &snapshot{snapshotRecord: snapshotRecord{Volume: v.ID, Name: name, Size: v.Size, Created: now}, volume: v})
	}
	return group, nil
}

func (set *Set) refuseAtLimit() error {
	message := fmt.Sprintf("the array has %d snapshots, and the limit is %d", set.snapshots, MaxSnapshots)
	if _, oldest, found := set.deletedSnapshots.Min(); found {
		message += fmt.Sprintf("; %d of them are deleted, and count until the purge delay lets them go, the oldest at %s",
			set.deletedSnapshots.Len(), set.describeDeleted(oldest).ExpiresAt.Format(momentLayout))
	}
	return refusal.New(refusal.Conflict, "%s", message)
}

// DeleteSnapshot destroys a detached snapshot, or keeps it for the purge delay. Its clones and the other snapshots are unaffected.
func (set *Set) DeleteSnapshot(volumeName, name string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.findSnapshot(volumeName, name)
	if err != nil {
		return err
	}
	if err := set.checkDetached(s.subject()); err != nil {
		return err
	}
	if holder := set.holderOf(s); holder != "" {
		return refusal.New(refusal.Conflict, "%q is needed: %s", s.subject().Name(), holder)
	}
	return set.discard(s)
}

func (set *Set) destroyInBatches(doomed []*snapshot) error {
	for batch := range slices.Chunk(doomed, destroyBatch) {
		if err := set.destroySnapshots(batch...); err != nil {
			return err
		}
	}
	return nil
}

func (set *Set) destroySnapshots(doomed ...*snapshot) error {
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		for _, s := range doomed {
			snapshotRecords.Remove(t, s.ID.Key())
			t.DeleteMap(s.Map)
		}
	}, func() {
		for _, s := range doomed {
			set.unfileSnapshot(s)
		}
	})
}

// Restore gives a volume the contents and size of one of its snapshots, and keeps them all. The
// volume must be detached: a host that had it mounted would write its caches over the result.
func (set *Set) Restore(volumeName, name string) (Volume, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.findSnapshot(volumeName, name)
	if err != nil {
		return Volume{}, err
	}
	v, r := s.volume, s.volume.volumeRecord
	if v.Replica {
		return Volume{}, errReplica
	}
	if err := set.checkDetached(v.subject()); err != nil {
		return Volume{}, err
	}
	keeping, err := set.planKeeping(v)
	if err != nil {
		return Volume{}, err
	}
	err = set.catalog.CommitAll(append(keeping, catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		r.Map, r.Size = t.CloneMap(s.Map, v.owner()), s.Size
		r.put(t)
		t.DeleteMap(v.Map)
	}, Apply: func() { v.follow(r) }})...)
	if err != nil {
		return Volume{}, err
	}
	return set.describe(v), nil
}
