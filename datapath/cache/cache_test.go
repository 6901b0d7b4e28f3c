package cache

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/test/realdata"
)

const budget = 2 << 20

type user struct {
	*Cache
	t      *testing.T
	stream *realdata.Stream
}

func newUser(t *testing.T, o realdata.Options) user {
	stream, err := realdata.New(o)
	if err != nil {
		t.Fatal(err)
	}
	return user{New(budget, DefaultBlockSize), t, stream}
}

func (u user) block(id int) []byte {
	block := make([]byte, base.BlockSize)
	u.stream.Fill(block, int64(id)*base.BlockSize)
	return block
}

// read checks a hit, and fills a miss.
func (u user) read(id int) (hit bool) {
	key, got, scratch := Key{ID: uint64(id), Blocks: 1}, make([]byte, base.BlockSize), make([]byte, codec.Room)
	if hit = u.Read(key, got, scratch); !hit {
		form, frame := codec.Fast(scratch, u.block(id))
		u.Put(key, form, frame, false)
	} else if !bytes.Equal(got, u.block(id)) {
		u.t.Fatalf("block %d has other bytes", id)
	}
	return hit
}

func TestRandomUseKeepsBytesAndBudget(t *testing.T) {
	u, random := newUser(t, realdata.Options{Incompressible: 0.2}), rand.New(rand.NewPCG(1, 1))
	staged, hits := map[int]Dirty{}, 0
	for range 20000 {
		id := random.IntN(1 + random.IntN(3000))
		d, isStaged := staged[id]
		switch roll := random.IntN(1000); {
		case isStaged:
			got := make([]byte, base.BlockSize)
			if u.ReadDirty(d, got); !bytes.Equal(got, u.block(id)) {
				t.Fatalf("staged block %d has other bytes", id)
			}
			u.Release(d)
			delete(staged, id)
		case roll == 0:
			u.SetBlockSize(MinBlockSize << random.IntN(6))
		case roll < 100:
			if d, ok := u.Stage(u.block(id), uint64(id)); ok {
				staged[id] = d
			}
		case u.read(id):
			hits++
		}
		if s := u.Stats(); s.MemoryBytes > budget || s.DirtyBytes != int64(len(staged))*base.BlockSize {
			t.Fatalf("%+v with %d staged", s, len(staged))
		}
	}
	if hits < 1000 {
		t.Errorf("only %d hits", hits)
	}
}

func TestAllItsMemoryIsCounted(t *testing.T) {
	const large = 32 << 20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	c := New(large, DefaultBlockSize)
	runtime.ReadMemStats(&after)
	taken := after.TotalAlloc - before.TotalAlloc
	for i := range c.shards {
		taken += uint64(len(c.shards[i].pool.bytes))
	}
	if taken > large*101/100 { // Go rounds to pages
		t.Errorf("a cache of %d bytes took %d", c.Stats().LimitBytes, taken)
	}
}

func TestCapacity(t *testing.T) {
	for incompressible, want := range map[float64]float64{0: 1.8, 1: 0.95} {
		u := newUser(t, realdata.Options{Incompressible: incompressible})
		for id := range 3000 {
			u.read(id)
		}
		if got := float64(u.Stats().LogicalBytes) / budget; got < want {
			t.Errorf("it holds %.2f times its memory, want %.2f", got, want)
		}
	}
}

func TestAScanLeavesTheWorkingSet(t *testing.T) {
	const hot = 300
	u := newUser(t, realdata.Options{})
	for i := range 2 * hot {
		u.read(i % hot)
	}
	for id := hot; id < 6000; id++ {
		u.Put(Key{ID: uint64(id), Blocks: 1}, codec.Raw, u.block(id), true) // read ahead, and then read
		u.read(id)
	}
	for id := range hot {
		if !u.read(id) {
			t.Fatalf("block %d was flushed", id)
		}
	}
}

func TestDirtyDataTakesAtMostHalfAndDelaysANewBlockSize(t *testing.T) {
	u := newUser(t, realdata.Options{})
	var held []Dirty
	for d, ok := u.Stage(u.block(0), 0); ok; d, ok = u.Stage(u.block(0), 0) {
		held = append(held, d)
	}
	if dirty := u.Stats().DirtyBytes; dirty > budget/2 || dirty < budget*2/5 {
		t.Errorf("%d bytes were staged", dirty)
	}
	u.read(1)
	u.SetBlockSize(MaxBlockSize)
	for _, d := range held {
		if !u.read(1) {
			t.Fatal("the cache was emptied under dirty data")
		}
		u.Release(d)
	}
	if u.read(1) || u.Stats().CacheBlocks != 1 {
		t.Errorf("the size did not change: %+v", u.Stats())
	}
}
