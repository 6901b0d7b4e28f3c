package volumes

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A Holding is the map of a volume or of a snapshot.
type Holding struct {
	Map   engine.MapID
	Owner engine.Owner
	Kind  census.Kind
}

// Holdings lists them all. The snapshots of a deleted volume count as deleted.
func (set *Set) Holdings() []Holding {
	set.mu.RLock()
	defer set.mu.RUnlock()
	all := make([]Holding, 0, len(set.byID)+set.snapshots)
	for _, v := range set.byID {
		kind, ofSnapshots := census.Volume, census.Snapshot
		if !v.Deleted.IsZero() {
			kind, ofSnapshots = census.DeletedVolume, census.DeletedSnapshot
		}
		all = append(all, Holding{v.Map, v.owner(), kind})
		for _, s := range v.snapshots.Scan {
			all = append(all, Holding{s.Map, v.owner(), ofSnapshots})
		}
		for _, s := range v.deletedSnapshots.Scan {
			all = append(all, Holding{s.Map, v.owner(), census.DeletedSnapshot})
		}
	}
	return all
}

// uniqueBytes is nil for a snapshot that is younger than the last census.
func (set *Set) uniqueBytes(s *snapshot) *int64 {
	if h, measured := set.catalog.Engine.Census().Maps[uint64(s.Map)]; measured {
		return new(h.UniqueBytes)
	}
	return nil
}

// describeSpace adds what the last census found of a volume.
func (set *Set) describeSpace(v *volume, d *Volume) {
	last := set.catalog.Engine.Census()
	usage, measured := last.Owners[v.owner()]
	if !measured {
		return
	}
	if d.UniqueBytes, d.SharedBytes = &usage.UniqueBytes, &usage.SharedBytes; !last.At.IsZero() {
		d.SnapshotBytes = &usage.SnapshotBytes
	}
}

type weighedSnapshot struct {
	*snapshot
	bytes int64 // -1 until it is measured
}

// weighSnapshots lists those of the live volumes. It requires mu.
func (set *Set) weighSnapshots() []weighedSnapshot {
	all, measured := make([]weighedSnapshot, 0, set.snapshots), set.catalog.Engine.Census().Maps
	for _, v := range set.live.Scan {
		for _, s := range v.snapshots.Scan {
			w := weighedSnapshot{s, -1}
			if h, known := measured[uint64(s.Map)]; known {
				w.bytes = h.UniqueBytes
			}
			all = append(all, w)
		}
	}
	slices.SortFunc(all, func(a, b weighedSnapshot) int { return cmp.Or(cmp.Compare(b.bytes, a.bytes), cmp.Compare(a.ID, b.ID)) })
	return all
}

// LargestSnapshots lists the snapshots of all volumes, by what deleting each would free.
func (set *Set) LargestSnapshots(at paging.Cursor) paging.Page[Snapshot] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	var index paging.Index[*snapshot]
	for _, w := range set.weighSnapshots() {
		index.Load(fmt.Sprintf("%016x-%016x", uint64(math.MaxInt64)-uint64(w.bytes), uint64(w.ID)), w.snapshot)
	}
	return paging.Of(&index, at, set.describeSnapshot)
}

// AllLargestSnapshots is every page of LargestSnapshots, at the cost of one.
func (set *Set) AllLargestSnapshots() []*Snapshot {
	set.mu.RLock()
	defer set.mu.RUnlock()
	var all []*Snapshot
	for _, w := range set.weighSnapshots() {
		all = append(all, new(set.describeSnapshot(w.snapshot)))
	}
	return all
}
