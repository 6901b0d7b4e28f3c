package census

import (
	"maps"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// Owner groups the maps that count as one, such as a volume with its snapshots. Zero is the array itself.
type Owner uint64

// Kind is what a map is for. Several together say who refers to a block. The values are part of the format.
type Kind uint8

// The kinds. A deleted map is one that is kept for a while, in case it is wanted back.
const (
	Volume Kind = 1 << iota
	Snapshot
	DeletedVolume
	DeletedSnapshot
	Other

	anyKind = Other<<1 - 1
)

// OnlySnapshots reports whether the kinds are all snapshots, deleted or not.
func (k Kind) OnlySnapshots() bool { return k&^(Snapshot|DeletedSnapshot) == 0 }

// Usage is the stored bytes, before parity, of the blocks that one owner refers to.
type Usage struct {
	// UniqueBytes would be freed if the owner were deleted.
	UniqueBytes int64
	// SharedBytes are referred to by other owners too.
	SharedBytes int64
	// SnapshotBytes would be freed if all its snapshots were destroyed, and DeletedBytes if only the deleted ones were.
	SnapshotBytes, DeletedBytes int64
}

// Holding is what a census found of one map.
type Holding struct {
	Owner Owner
	Kind  Kind
	// Blocks were mapped.
	Blocks int64
	// UniqueBytes would be freed if it alone were destroyed.
	UniqueBytes int64
}

// Result is the array at one instant. It never changes.
type Result struct {
	// At is zero if there has been no census, or if it is one of format 1, which has only the owners' first two figures.
	At time.Time
	// Exact is set if every container was counted, and every page could be read.
	Exact bool
	// Incomplete is set if a page could not be read. It is not stored.
	Incomplete bool

	Owners map[Owner]Usage
	Maps   map[uint64]Holding
	// Common is the bytes that several owners refer to, by the kinds of the maps that do.
	Common [anyKind + 1]int64
	// LiveBytes is all that any map refers to, and OnlySnapshots the part that only snapshots do.
	LiveBytes     int64
	OnlySnapshots heap.Totals
}

// Encode appends the result. It begins as format 1's did, and an owner of zero leads on to the rest.
func (r *Result) Encode(e *base.Encoder) {
	put := func(fields ...int64) {
		for _, field := range fields {
			e.Uint(8, uint64(field))
		}
	}
	owners := slices.Sorted(maps.Keys(r.Owners))
	for _, owner := range owners {
		put(int64(owner), r.Owners[owner].UniqueBytes, r.Owners[owner].SharedBytes)
	}
	put(0, r.At.Unix())
	e.Uint(1, base.Flag(r.Exact, 1))
	put(r.LiveBytes, r.OnlySnapshots.Bytes, r.OnlySnapshots.Blocks)
	put(r.Common[:]...)
	for _, owner := range owners {
		put(r.Owners[owner].SnapshotBytes, r.Owners[owner].DeletedBytes)
	}
	for _, id := range slices.Sorted(maps.Keys(r.Maps)) {
		h := r.Maps[id]
		put(int64(id), int64(h.Owner), h.Blocks, h.UniqueBytes)
		e.Uint(1, uint64(h.Kind))
	}
}

// Decode takes all that is left of a record, which may be nothing.
func Decode(d *base.Decoder) *Result {
	r := &Result{Owners: map[Owner]Usage{}, Maps: map[uint64]Holding{}}
	size := func() int64 { return max(0, int64(d.Uint(8))) }
	for len(d.Rest) > 0 {
		owner := Owner(d.Uint(8))
		if owner == 0 {
			r.decodeRest(d, size)
			break
		}
		r.Owners[owner] = Usage{UniqueBytes: size(), SharedBytes: size()}
	}
	return r
}

func (r *Result) decodeRest(d *base.Decoder, size func() int64) {
	const lastDate = 1 << 37 // in the year 6325, which JSON can still spell
	r.At, r.Exact = time.Unix(min(size(), lastDate), 0).UTC(), d.Uint(1)&1 != 0
	r.LiveBytes, r.OnlySnapshots = size(), heap.Totals{Bytes: size(), Blocks: size()}
	for kinds := range r.Common {
		r.Common[kinds] = size()
	}
	for _, owner := range slices.Sorted(maps.Keys(r.Owners)) {
		u := r.Owners[owner]
		u.SnapshotBytes, u.DeletedBytes = size(), size()
		r.Owners[owner] = u
	}
	for len(d.Rest) > 0 {
		id := d.Uint(8)
		r.Maps[id] = Holding{Owner: Owner(d.Uint(8)), Blocks: size(), UniqueBytes: size(), Kind: Kind(d.Uint(1)) & anyKind}
	}
}
