package space

import (
	"iter"

	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A baseline is a census, corrected for what has been deleted, undeleted and destroyed since. It never changes.
type baseline struct {
	census *census.Result
	// Volumes and caches are by their maps. Any other map that is no snapshot is the system's.
	volumes map[engine.MapID]*family
	caches  map[engine.MapID]bool

	// These are stored bytes that no volume refers to, deleted or not.
	snapshots, deletedSnapshots, destroyed int64
	// Deleted volumes refer to these: the first together with live snapshots, and the second without.
	snapshotsOfDeleted, deletedVolumes int64
	// At the census, volumes mapped so many blocks, which took so many bytes.
	volumeBlocks, volumeBytes int64

	// reclassified is set if a map is of another kind now, and thinned if a snapshot has been destroyed.
	reclassified, thinned bool
}

// A family is a volume with its snapshots.
type family struct {
	deleted bool
	// kinds are those of all its maps, and measured those of the ones that the census saw.
	kinds, measured census.Kind
	// Of the bytes that only its snapshots held, some have been destroyed since, and some newly deleted.
	destroyed, newlyDeleted int64
}

func newBaseline(c *census.Result, holdings []volumes.Holding, caches []engine.MapID, heads iter.Seq[engine.Head]) *baseline {
	b := &baseline{census: c, volumes: map[engine.MapID]*family{}, caches: map[engine.MapID]bool{}}
	kinds, families := make(map[engine.MapID]census.Kind, len(holdings)), map[census.Owner]*family{}
	for head := range heads {
		kinds[head.Map] = census.Other
	}
	for _, id := range caches {
		b.caches[id] = true
	}
	var present census.Kind
	for _, h := range holdings {
		if families[h.Owner] == nil {
			families[h.Owner] = &family{}
		}
		f := families[h.Owner]
		if kinds[h.Map], f.kinds, present = h.Kind, f.kinds|h.Kind, present|h.Kind; !h.Kind.OnlySnapshots() {
			b.volumes[h.Map], f.deleted = f, h.Kind == census.DeletedVolume
		}
	}
	b.volumeBytes = c.LiveBytes - c.OnlySnapshots.Bytes
	for id, then := range c.Maps {
		b.follow(then, kinds[engine.MapID(id)], families[then.Owner])
	}
	for owner, f := range families {
		b.addFamily(f, c.Owners[owner])
	}
	for kinds, bytes := range c.Common {
		b.addCommon(census.Kind(kinds), present, bytes)
	}
	return b
}

// follow takes in what has become of one map. Its kind is zero, and its family may be nil, if it is gone.
func (b *baseline) follow(then census.Holding, now census.Kind, f *family) {
	b.reclassified = b.reclassified || now != 0 && now != then.Kind
	switch {
	case then.Kind == census.Other:
		if b.volumeBytes -= then.UniqueBytes; now == 0 {
			b.destroyed += then.UniqueBytes
		}
	case !then.Kind.OnlySnapshots():
		if b.volumeBlocks += then.Blocks; f == nil {
			b.destroyed += b.census.Owners[then.Owner].UniqueBytes
		} else if now == 0 { // a restore has replaced it
			b.destroyed += then.UniqueBytes
		}
	case f == nil:
		b.thinned = true
	default:
		if f.measured |= now; now == 0 {
			b.thinned, f.destroyed = true, f.destroyed+then.UniqueBytes
		}
		if now == census.DeletedSnapshot {
			f.newlyDeleted += then.UniqueBytes
		}
		if then.Kind == census.DeletedSnapshot {
			f.newlyDeleted -= then.UniqueBytes
		}
	}
}

// addFamily counts the bytes that no other volume shares. What several snapshots hold together moves only once all of them have.
func (b *baseline) addFamily(f *family, u census.Usage) {
	held := u.SnapshotBytes - f.destroyed
	deleted := min(held, max(0, u.DeletedBytes+f.newlyDeleted))
	switch f.measured {
	case 0:
		held, deleted = 0, 0
	case census.Snapshot:
		deleted = 0
	case census.DeletedSnapshot:
		deleted = held
	}
	b.snapshots, b.deletedSnapshots, b.destroyed = b.snapshots+held-deleted, b.deletedSnapshots+deleted, b.destroyed+u.SnapshotBytes-held
	if f.deleted {
		b.deletedVolumes += u.UniqueBytes - u.SnapshotBytes
	}
}

// addCommon counts bytes that several volumes share. Those stay as they were, while the array has any map of their kinds.
func (b *baseline) addCommon(kinds, present census.Kind, bytes int64) {
	if kinds&(census.Volume|census.Other) != 0 {
		return
	}
	switch kinds &= present; {
	case kinds&census.Snapshot != 0 && kinds&census.DeletedVolume != 0:
		b.snapshotsOfDeleted += bytes
	case kinds&census.DeletedVolume != 0:
		b.deletedVolumes += bytes
	case kinds&census.Snapshot != 0:
		b.snapshots += bytes
	case kinds != 0:
		b.deletedSnapshots += bytes
	}
}
