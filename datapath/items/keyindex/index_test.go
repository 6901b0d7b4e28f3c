package keyindex

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const longestLog = 3 << 40

func TestAnEntryKeepsItsPlace(t *testing.T) {
	for length := 3 * itemlog.Grain; length <= itemlog.MaxValue+512; length += itemlog.Grain {
		at := itemlog.Position(length) * 1e9 * itemlog.Grain
		got := pack(^Hash(0), itemlog.Place{At: at, Length: length}).Place(at + longestLog)
		if got.Length < length || got.Length > length*102/100 || got.Length > itemlog.MaxRoom-4096 || got.At != at {
			t.Fatalf("%d bytes at %d became %+v", length, at, got)
		}
	}
}

func hashOf(n uint64) Hash { return Hash(rand.NewPCG(n, 0).Uint64()) }

func TestTheIndexAgreesWithAMapInLittleMemory(t *testing.T) {
	type item struct {
		at      itemlog.Position
		expires uint32
	}
	for bytesPerKey, lifetimes := range map[int64]uint32{24: 1, 30: 20} {
		var charged int64
		x, model, random := &Index{Charge: func(bytes int64) { charged += bytes }}, map[Hash]item{}, rand.New(rand.NewPCG(1, 1))
		for n := range 400_000 {
			h, now := hashOf(random.Uint64N(150_000)), uint32(1+n/20_000)
			e, found := x.Find(h)
			if it, want := model[h]; found != want || found && (item{e.Place(longestLog).At, e.Expires}) != it {
				t.Fatalf("step %d: found %t, want %t", n, found, want)
			}
			if random.IntN(400_000) < n { // it grows, and then shrinks
				x.Remove(h)
				delete(model, h)
			} else {
				lifetime := random.Uint32N(lifetimes)
				model[h] = item{itemlog.Position(n * itemlog.Grain), min(lifetime, 1) * (now + lifetime)}
				x.Put(h, itemlog.Place{At: model[h].at, Length: 64}, model[h].expires, now, false)
			}
			if n%20_000 == 0 {
				for shard := range Shards {
					x.Expire(shard, now)
				}
				maps.DeleteFunc(model, func(_ Hash, it item) bool { return it.expires != 0 && it.expires <= now })
			}
			if keys := int64(len(model)); x.Count() != keys || x.Bytes() != 64*keys || charged != x.Memory() || keys > 20_000 && charged > bytesPerKey*keys {
				t.Fatalf("%d keys are counted as %d, in %d bytes", keys, x.Count(), charged)
			}
		}
	}
}

func TestAllYieldsEachLastingKeyOnceWhileTheTablesChange(t *testing.T) {
	const lasting = 200_000
	x, seen, added := &Index{Charge: func(int64) {}}, map[Hash]int{}, uint64(0)
	add := func() { x.Put(hashOf(added), itemlog.Place{Length: 64}, 0, 0, false); added++ }
	for range lasting {
		add()
	}
	for h := range x.All() {
		seen[h]++
		add()
	}
	for n := range added {
		if times := seen[hashOf(n)]; times > 1 || times == 0 && n < lasting {
			t.Fatalf("key %d was yielded %d times", n, times)
		}
	}
}
