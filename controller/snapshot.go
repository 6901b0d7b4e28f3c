package controller

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Snapshot describes a volume's contents at one instant.
type Snapshot struct {
	Name        string       `json:"name"`
	Volume      string       `json:"volume"`
	SizeBytes   int64        `json:"size_bytes" doc:"The volume's size at the time."`
	CreatedAt   time.Time    `json:"created_at"`
	Scheduled   bool         `json:"scheduled,omitempty" doc:"A schedule took it."`
	Attachments []Attachment `json:"attachments,omitempty"`
}

const snapshotRecords Records[snapshotRecord] = "snapshot"

type snapshotRecord struct {
	ID       id           `json:"id"`
	Volume   id           `json:"volume"`
	Name     string       `json:"name"`
	Size     int64        `json:"size"`
	Map      engine.MapID `json:"map"`
	Created  time.Time    `json:"created"`
	Schedule id           `json:"schedule,omitempty"`
	Age      clock.Age    `json:"age,omitempty"` // the array's, when a schedule took it
}

type snapshot struct {
	snapshotRecord
	exposure
	volume *volume
}

func (s *snapshot) describe() Snapshot {
	return Snapshot{s.Name, s.volume.Name, s.Size, s.Created, s.Schedule != 0, describeAttachments(s.attachments.Values())}
}

// wwn is the snapshot's identity while it is attached. With the volume's, multipath would take
// the two for one disk.
func (s *snapshot) wwn() wwn {
	sum := sha256.Sum256(fmt.Append(nil, s.volume.WWN, s.ID, s.Created.Unix()))
	derived := s.volume.WWN
	copy(derived[4:], sum[:])
	return derived
}

func (a *Array) loadSnapshots(volumes map[id]*volume) error {
	return snapshotRecords.Each(a, func(_ string, r snapshotRecord) error {
		if volumes[r.Volume] == nil {
			return errOrphan
		}
		a.fileSnapshot(&snapshot{snapshotRecord: r, volume: volumes[r.Volume]})
		return nil
	})
}

func (a *Array) fileSnapshot(s *snapshot) {
	s.volume.snapshots.Set(s.ID.key(), s)
	s.volume.named[s.Name] = s
	a.snapshots++
}

func (a *Array) findSnapshot(volumeName, name string) (*snapshot, error) {
	v, err := a.findVolume(volumeName)
	if err != nil {
		return nil, err
	}
	if v.named[name] == nil {
		return nil, refuse(NotFound, "volume %q has no snapshot %.80q", volumeName, name)
	}
	return v.named[name], nil
}

// Snapshots lists a volume's snapshots, oldest first.
func (a *Array) Snapshots(volumeName string, at Cursor) (Page[Snapshot], error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	v, err := a.findVolume(volumeName)
	if err != nil {
		return Page[Snapshot]{}, err
	}
	return pageOf(&v.snapshots, at, (*snapshot).describe), nil
}

// Snapshot describes one snapshot.
func (a *Array) Snapshot(volumeName, name string) (Snapshot, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	s, err := a.findSnapshot(volumeName, name)
	if err != nil {
		return Snapshot{}, err
	}
	return s.describe(), nil
}

// TakeSnapshots gives each volume a snapshot of this name, all of one instant, or gives none.
// They hold what a power cut at that instant could have left.
func (a *Array) TakeSnapshots(name string, volumeNames ...string) ([]Snapshot, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	group, err := a.planSnapshots(name, volumeNames)
	if err != nil {
		return nil, err
	}
	var taken []Snapshot
	err = a.commit(func(t *engine.Txn) { a.recordSnapshots(t, group) }, func() {
		for _, s := range group {
			a.fileSnapshot(s)
			taken = append(taken, s.describe())
		}
	})
	return taken, err
}

func (a *Array) recordSnapshots(t *engine.Txn, group []*snapshot) {
	for _, s := range group {
		s.ID, s.Map = a.newID(), t.SnapshotMap(s.volume.Map)
		snapshotRecords.put(t, s.ID.key(), s.snapshotRecord)
	}
}

func (a *Array) planSnapshots(name string, volumeNames []string) ([]*snapshot, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	if len(volumeNames) == 0 || len(volumeNames) > MaxGroup {
		return nil, invalid("volumes", "name from 1 to %d volumes", MaxGroup)
	}
	if a.snapshots+len(volumeNames) > MaxSnapshots {
		return nil, refuse(Conflict, "the array has %d snapshots, and the limit is %d", a.snapshots, MaxSnapshots)
	}
	var group []*snapshot
	seen, now := map[*volume]bool{}, a.now()
	for _, volumeName := range volumeNames {
		v, err := a.findVolume(volumeName)
		switch {
		case err != nil:
			return nil, err
		case seen[v]:
			return nil, invalid("volumes", "volume %q is named twice", volumeName)
		case v.named[name] != nil:
			return nil, refuse(Conflict, "volume %q already has a snapshot %q", volumeName, name)
		}
		seen[v] = true
		group = append(group, &snapshot{snapshotRecord: snapshotRecord{Volume: v.ID, Name: name, Size: v.Size, Created: now}, volume: v})
	}
	return group, nil
}

// DeleteSnapshot destroys a detached snapshot. Its clones and the other snapshots are unaffected.
func (a *Array) DeleteSnapshot(volumeName, name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, err := a.findSnapshot(volumeName, name)
	if err != nil {
		return err
	}
	if err := (subject{s.volume, s}).checkDetached(); err != nil {
		return err
	}
	return a.destroySnapshots(s)
}

func (a *Array) destroyInBatches(doomed []*snapshot) error {
	for batch := range slices.Chunk(doomed, purgeBatch) {
		if err := a.destroySnapshots(batch...); err != nil {
			return err
		}
	}
	return nil
}

func (a *Array) destroySnapshots(doomed ...*snapshot) error {
	return a.commit(func(t *engine.Txn) {
		for _, s := range doomed {
			snapshotRecords.delete(t, s.ID.key())
			t.DeleteMap(s.Map)
		}
	}, func() {
		for _, s := range doomed {
			s.volume.snapshots.Delete(s.ID.key())
			delete(s.volume.named, s.Name)
		}
		a.snapshots -= len(doomed)
	})
}

// Restore gives a volume the contents and size of one of its snapshots, and keeps them all. The
// volume must be detached: a host that had it mounted would write its caches over the result.
func (a *Array) Restore(volumeName, name string) (Volume, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, err := a.findSnapshot(volumeName, name)
	if err != nil {
		return Volume{}, err
	}
	v, r := s.volume, s.volume.volumeRecord
	if err := (subject{volume: v}).checkDetached(); err != nil {
		return Volume{}, err
	}
	err = a.commit(func(t *engine.Txn) {
		r.Map, r.Size = t.CloneMap(s.Map, v.owner()), s.Size
		r.put(t)
		t.DeleteMap(v.Map)
	}, func() { v.volumeRecord = r })
	if err != nil {
		return Volume{}, err
	}
	return a.describeVolume(v), nil
}
