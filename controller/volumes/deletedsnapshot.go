package volumes

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Under a purge delay a deleted snapshot keeps its record and its map, and gives up its name. It still
// counts towards MaxSnapshots. So the limit refuses new snapshots, and never pushes out an old one or
// stands in the way of an undelete.

const (
	// keepBatch is how many snapshots' records are rewritten in one transaction.
	keepBatch = 512
	// idMark can be in no name, and needs no quoting in a URL or a shell.
	idMark = "~"
)

// DeletedSnapshot describes a snapshot that can be undeleted.
type DeletedSnapshot struct {
	Name          string    `json:"name"`
	ID            string    `json:"id" doc:"Stands for its name where several have had that."`
	Volume        string    `json:"volume"`
	VolumeDeleted bool      `json:"volume_deleted,omitempty" doc:"Its volume must be undeleted first."`
	SizeBytes     int64     `json:"size_bytes" doc:"The volume's size at the time."`
	UniqueBytes   *int64    `json:"unique_bytes,omitempty" doc:"Stored bytes that purging it alone would free, when last measured."`
	CreatedAt     time.Time `json:"created_at"`
	DeletedAt     time.Time `json:"deleted_at"`
	ExpiresAt     time.Time `json:"expires_at" doc:"When it is purged, if the array runs until then."`
	HeldUntil     time.Time `json:"held_until,omitzero" doc:"The purge delay refuses a purge before then."`
}

func (r snapshotRecord) isDeleted() bool { return r.Deleted.Age != 0 }

func (r snapshotRecord) deletedID() string { return fmt.Sprint(r.Name, idMark, uint64(r.ID)) }

func (r snapshotRecord) ageKey() string { return fmt.Sprintf("%016x-%s", r.Deleted.Age, r.ID.Key()) }

func (set *Set) describeDeleted(s *snapshot) DeletedSnapshot {
	now := set.catalog.Clock.Read()
	return DeletedSnapshot{
		Name: s.Name, ID: s.deletedID(), Volume: s.volume.Name, VolumeDeleted: !s.volume.Deleted.IsZero(), SizeBytes: s.Size, CreatedAt: s.Created,
		UniqueBytes: set.uniqueBytes(s), DeletedAt: s.Deleted.Wall,
		ExpiresAt: now.When(s.Deleted.Reading, set.delay.life(s.Deleted, 0, now)), HeldUntil: set.heldUntil(s.Deleted, now),
	}
}

// ListDeletedSnapshots lists those of all volumes, in the order of their deletion.
func (set *Set) ListDeletedSnapshots(at paging.Cursor) paging.Page[DeletedSnapshot] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.deletedSnapshots, at, set.describeDeleted)
}

// DeletedSnapshots lists those of one volume, oldest first.
func (set *Set) DeletedSnapshots(volumeName string, at paging.Cursor) (paging.Page[DeletedSnapshot], error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	v, err := set.find(volumeName)
	if err != nil {
		return paging.Page[DeletedSnapshot]{}, err
	}
	return paging.Of(&v.deletedSnapshots, at, set.describeDeleted), nil
}

// DeletedSnapshot describes one.
func (set *Set) DeletedSnapshot(volumeName, nameOrID string) (DeletedSnapshot, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	s, err := set.findDeletedSnapshot(volumeName, nameOrID)
	if err != nil {
		return DeletedSnapshot{}, err
	}
	return set.describeDeleted(s), nil
}

// findDeletedSnapshot never chooses among namesakes: the latest may be a thief's decoy.
func (set *Set) findDeletedSnapshot(volumeName, nameOrID string) (*snapshot, error) {
	v, err := set.find(volumeName)
	if err != nil {
		return nil, err
	}
	name, _, isID := strings.Cut(nameOrID, idMark)
	found := slices.DeleteFunc(v.deletedSnapshots.Values(), func(s *snapshot) bool { return s.Name != name || isID && s.deletedID() != nameOrID })
	switch len(found) {
	case 0:
		return nil, refusal.New(refusal.NotFound, "volume %q has no deleted snapshot %.90q; one is kept only while a purge delay lasts", volumeName, nameOrID)
	case 1:
		return found[0], nil
	}
	return nil, refusal.New(refusal.Conflict, "%d deleted snapshots of %q are named %q: list them, and choose one by its id, such as %s for the oldest",
		len(found), volumeName, name, found[0].deletedID())
}

// discard is the one way by which a request or a schedule does away with snapshots.
func (set *Set) discard(doomed ...*snapshot) error {
	deleted := set.deletionNow()
	if deleted.Delay == 0 {
		return set.destroyInBatches(doomed)
	}
	for batch := range slices.Chunk(doomed, keepBatch) {
		if err := set.rewriteSnapshots(batch, func(r *snapshotRecord) { r.Deleted = deleted }); err != nil {
			return err
		}
	}
	return nil
}

// rewriteSnapshots files new objects, since a Subject reads the old ones without a lock.
func (set *Set) rewriteSnapshots(all []*snapshot, edit func(*snapshotRecord)) error {
	edited := make([]*snapshot, len(all))
	for i, s := range all {
		edited[i] = new(*s)
		edit(&edited[i].snapshotRecord)
	}
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		for _, s := range edited {
			snapshotRecords.Put(t, s.ID.Key(), s.snapshotRecord)
		}
	}, func() {
		for i, s := range all {
			set.unfileSnapshot(s)
			set.fileSnapshot(edited[i])
		}
	})
}

// planKeeping makes a deleted snapshot of what a restore is about to replace, if there is a purge delay.
func (set *Set) planKeeping(v *volume) ([]catalog.Change, error) {
	deleted := set.deletionNow()
	if deleted.Delay == 0 {
		return nil, nil
	}
	if set.snapshots >= MaxSnapshots {
		return nil, refusal.New(refusal.Conflict, "the purge delay keeps what a restore replaces as a snapshot, and the limit of %d is reached: clone the snapshot instead", MaxSnapshots)
	}
	r := snapshotRecord{Volume: v.ID, Name: deleted.Wall.Format("before-restore-20060102-150405"), Size: v.Size, Created: deleted.Wall, Deleted: deleted}
	return []catalog.Change{set.taking([]*snapshot{{snapshotRecord: r, volume: v}})}, nil
}

// UndeleteSnapshot brings a deleted snapshot back, under its old name unless a new one is given.
// It no longer belongs to a schedule, which would only delete it again.
func (set *Set) UndeleteSnapshot(volumeName, nameOrID, newName string) (Snapshot, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.findDeletedSnapshot(volumeName, nameOrID)
	if err != nil {
		return Snapshot{}, err
	}
	name := cmp.Or(newName, s.Name)
	if err := catalog.CheckName(name); err != nil {
		return Snapshot{}, err
	}
	if s.volume.named[name] != nil {
		return Snapshot{}, refusal.Clash("name", "volume %q has another snapshot %q: give this one a new name", volumeName, name)
	}
	err = set.rewriteSnapshots([]*snapshot{s}, func(r *snapshotRecord) {
		r.Name, r.Deleted, r.Schedule, r.Age, r.Origin = name, deletion{}, 0, 0, catalog.UID{}
	})
	if err != nil {
		return Snapshot{}, err
	}
	return set.describeSnapshot(s.volume.named[name]), nil
}

// PurgeSnapshot destroys a deleted snapshot. Before its time, that takes a delay that has been lifted.
func (set *Set) PurgeSnapshot(volumeName, nameOrID string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.findDeletedSnapshot(volumeName, nameOrID)
	if err != nil {
		return err
	}
	if err := set.refuseIfHeld(s.subject().Name(), s.Deleted); err != nil {
		return err
	}
	return set.destroySnapshots(s)
}

// purgeExpiredSnapshots is a chore. It does one batch a round.
func (set *Set) purgeExpiredSnapshots() error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	doomed := expired(&set.deletedSnapshots, set.delay, 0, set.catalog.Clock.Read(), destroyBatch)
	if len(doomed) == 0 {
		return nil
	}
	err := set.destroySnapshots(doomed...)
	if err == nil {
		set.catalog.Log.Info("purged expired snapshots", "count", len(doomed))
		set.catalog.NoteEvent("purged", "", fmt.Sprintf("deleted snapshots were purged, because their time had run out (%d of them)", len(doomed)))
	}
	return err
}

func (r snapshotRecord) deletion() deletion { return r.Deleted }

// expired picks from an index by age. It looks at none that is too young for the present delay, and so usually at one.
func expired[T interface{ deletion() deletion }](byAge *paging.Index[T], delay purgeDelay, atLeast time.Duration, now clock.Reading, limit int) (doomed []T) {
	shortest := max(atLeast, delay.at(now).length())
	for _, kept := range byAge.Scan {
		of := kept.deletion()
		if len(doomed) == limit || !now.Passed(of.Age, shortest) {
			break
		}
		if now.Passed(of.Age, delay.life(of, atLeast, now)) {
			doomed = append(doomed, kept)
		}
	}
	return doomed
}
