package space

import (
	"iter"

	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// counts sums the maps that are no snapshots, as they are now.
type counts struct {
	// Volumes map so many blocks. Deleted ones that the census knows nothing of map some of them.
	written, unmeasuredDeleted int64
	// Since the census, they have left so many to live snapshots, and to deleted ones.
	retained, retainedDeleted int64
	// The other maps have so many blocks, which take these bytes.
	otherBlocks, cacheBytes, systemBytes int64
}

func (b *baseline) count(heads iter.Seq[engine.Head]) (c counts) {
	for head := range heads {
		then, f := b.census.Maps[uint64(head.Map)], b.volumes[head.Map]
		if f != nil {
			c.addVolume(head, f, then.Blocks > 0)
			continue
		}
		bytes := head.Blocks * engine.BlockSize // as a cache stores them
		if then.UniqueBytes > 0 && (b.census.Exact || !b.caches[head.Map]) {
			bytes = part(then.UniqueBytes, head.Blocks, then.Blocks)
		}
		if c.otherBlocks += head.Blocks; b.caches[head.Map] {
			c.cacheBytes += bytes
		} else {
			c.systemBytes += bytes
		}
	}
	return c
}

// systemHasGrown reports whether a map of the array's own is far larger than the census found it. Writes to those bring on none.
func (b *baseline) systemHasGrown(heads iter.Seq[engine.Head]) bool {
	const negligible = 64 // blocks
	for head := range heads {
		if b.volumes[head.Map] == nil && !b.caches[head.Map] && head.Blocks > 2*b.census.Maps[uint64(head.Map)].Blocks+negligible {
			return true
		}
	}
	return false
}

func (c *counts) addVolume(head engine.Head, f *family, measured bool) {
	if c.written += head.Blocks; f.deleted && !measured {
		c.unmeasuredDeleted += head.Blocks
	}
	if f.kinds&census.Snapshot != 0 {
		c.retained += head.Retained
	} else if f.kinds&census.DeletedSnapshot != 0 {
		c.retainedDeleted += head.Retained
	}
}

// part returns so many in so many of an amount. The product could overflow an integer.
func part(amount, some, all int64) int64 {
	if all <= 0 {
		return 0
	}
	return int64(float64(amount) * float64(some) / float64(all))
}

// A remainder is dealt out, and never runs below zero.
type remainder int64

func (r *remainder) take(wanted int64) int64 {
	taken := min(max(0, wanted), int64(*r))
	*r -= remainder(taken)
	return taken
}

func (b *baseline) divide(status engine.Status, heads iter.Seq[engine.Head]) (Split, Savings) {
	c, left := b.count(heads), remainder(status.StoredBytes)
	s := Split{MeasuredAt: b.census.At, Sampled: !b.census.At.IsZero() && !b.census.Exact}
	tables := left.take(status.TableBytes)
	s.CachesBytes, s.SystemBytes = left.take(c.cacheBytes), tables+left.take(c.systemBytes)

	// Snapshots that were destroyed together may have freed far more than each held alone. That must not come out of the volumes.
	var assured int64
	if b.thinned {
		assured = left.take(part(b.volumeBytes, min(c.written, b.volumeBlocks), b.volumeBlocks))
	}
	s.SnapshotsBytes, s.DeletedBytes = left.take(b.snapshots), left.take(b.deletedSnapshots)
	if status.Unswept {
		s.DeletedBytes += left.take(b.destroyed)
	}
	left += remainder(assured)
	blocks := status.StoredBlocks - c.otherBlocks - b.blocksOf(s.SnapshotsBytes+s.DeletedBytes, status)

	// What is left is the volumes', with what they have left to snapshots since. A block of either is taken to cost the same.
	pool, references := int64(left), c.written+c.retained+c.retainedDeleted
	s.SnapshotsBytes += left.take(part(pool, c.retained, references))
	s.DeletedBytes += left.take(part(pool, c.retainedDeleted, references))
	if references > c.written {
		blocks = part(blocks, c.written, references)
	}
	savings := savingsOf(c.written*engine.BlockSize, max(0, blocks)*engine.BlockSize, int64(left)+tables)

	s.DeletedBytes += left.take(b.deletedVolumes + part(int64(left), c.unmeasuredDeleted, c.written))
	s.SnapshotsBytes += left.take(b.snapshotsOfDeleted)
	s.VolumesBytes = int64(left)
	return s, savings
}

// blocksOf estimates how many blocks make up some bytes that no volume holds.
func (b *baseline) blocksOf(bytes int64, status engine.Status) int64 {
	if measured := b.census.OnlySnapshots; measured.Bytes > 0 {
		return part(measured.Blocks, bytes, measured.Bytes)
	}
	return part(status.StoredBlocks, bytes, status.StoredBytes)
}
