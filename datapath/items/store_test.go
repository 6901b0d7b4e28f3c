package items

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	testSize  = 1 << 20
	testChunk = 16 << 10
	ringBytes = 1 << 20
)

type rig struct {
	*Store
	t      *testing.T
	engine *engine.Engine
	config Config
	stream *realdata.Stream
	clock  atomic.Int64
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func simulated() (drives []drive.Drive) {
	for range 6 {
		drives = append(drives, simdrive.New("drive", 16<<20))
	}
	return drives
}

func newRig(t *testing.T, drives []drive.Drive, durable bool) *rig {
	must(t, engine.Format(drives, engine.FormatOptions{Parity: 2, UnitSize: 256 << 10, RingSize: ringBytes, NoRebuildRoom: true}))
	e, err := engine.Open(drives, engine.Options{Memory: 16 << 20})
	must(t, err)
	r := &rig{t: t, engine: e}
	var id engine.MapID
	must(t, e.Update(func(txn *engine.Txn) error { id = txn.CreateMap(1); return nil }))
	var generations atomic.Uint64
	r.clock.Store(1e9)
	r.config = Config{
		Size: testSize, Durable: durable, Chunk: testChunk, Budget: &Budget{Limit: 64 << 20},
		Generation: func() (uint64, error) { return generations.Add(1) - 1, nil },
		Now:        func() time.Time { return time.Unix(r.clock.Load(), 0) },
	}
	r.config.Map, err = e.Map(id)
	must(t, err)
	r.stream, err = realdata.New(realdata.Options{})
	must(t, err)
	r.open()
	t.Cleanup(func() {
		r.Discard()
		must(t, e.Close())
	})
	return r
}

func (r *rig) open() {
	r.t.Helper()
	var err error
	r.Store, err = Open(r.config)
	must(r.t, err)
}

func (r *rig) reopen() {
	r.t.Helper()
	must(r.t, r.Close())
	r.open()
}

func fresh(n int) []byte { return make([]byte, n) }
func key(n int) []byte   { return fmt.Append(nil, "key", n) }

func (r *rig) value(n, size int) []byte {
	value := make([]byte, size)
	r.stream.Fill(value, int64(n)*5000)
	return value
}

func (r *rig) set(n, size int) {
	r.t.Helper()
	_, err := r.Set(key(n), Item{Value: r.value(n, size), Flags: uint32(n)})
	must(r.t, err)
}

// has fails the test if the key is there with another value.
func (r *rig) has(n, size int) bool {
	r.t.Helper()
	item, found, err := r.Get(key(n), fresh, true, nil)
	want := fmt.Appendf(nil, "VALUE key%d %d %d\r\n%s\r\n", n, n, size, r.value(n, size))
	if err != nil || found && (!bytes.Equal(item.Reply, want) || !bytes.Equal(item.Value, r.value(n, size))) {
		r.t.Fatalf("key %d: %v, %.40q", n, err, item.Reply)
	}
	return found
}

func (r *rig) count(keys, size int) (found int) {
	r.t.Helper()
	for n := range keys {
		if r.has(n, size) {
			found++
		}
	}
	return found
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s never came: %+v", what, r.Stats())
		}
	}
}

func bothKinds(t *testing.T, test func(*testing.T, *rig)) {
	for _, durable := range []bool{false, true} {
		t.Run(fmt.Sprint("durable=", durable), func(t *testing.T) { test(t, newRig(t, simulated(), durable)) })
	}
}

func TestNothingIsEvictedBeforeItIsFull(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		const keys, size = 900, 1000 // 92% of it
		random := rand.New(rand.NewPCG(1, 1))
		for n := range keys {
			r.set(n, size)
		}
		for range 3 * keys {
			r.set(random.IntN(keys), size)
		}
		if r.reopen(); r.count(keys, size) != keys || r.log.Size() > testSize*3/2 {
			t.Errorf("%+v in a log of %d", r.Stats(), r.log.Size())
		}
	})
}

func TestEvictionKeepsWhatIsBeingRead(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		const hot, size = 50, 1000
		for n := range 4000 {
			if r.set(n, size); n%200 == hot && r.count(hot, size) != hot {
				t.Fatalf("a key that is read was evicted by set %d", n)
			}
		}
		if s := r.Stats(); s.Events[Evicted] < 2900 || s.Bytes < testSize*9/10 || s.Bytes > testSize+4*testChunk || r.has(hot+1, size) {
			t.Errorf("%+v", s)
		}
		r.count(hot, size) // the cleaner may have spared them since they were last read
		r.Resize(testSize / 4)
		r.await("the smaller size", func() bool { return r.Stats().Bytes <= testSize/4 })
		if r.count(hot, size) != hot {
			t.Error("shrinking evicted keys that were read")
		}
	})
}

func TestEverySizeComesBackAfterARestart(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		r.config.Size = 8 * testSize
		r.reopen()
		sizes := []int{0, 1, 100, 4040, 4096, 70000, MaxValue}
		for n, size := range sizes {
			r.set(n, size)
		}
		for range 2 {
			for n, size := range sizes {
				if !r.has(n, size) {
					t.Fatalf("the value of %d bytes is gone", size)
				}
			}
			r.reopen()
		}
	})
}

func TestExpiryAndClear(t *testing.T) {
	bothKinds(t, func(t *testing.T, r *rig) {
		first, err := r.Set(key(0), Item{Value: r.value(0, 5), Expires: 1e9 + 5})
		must(t, err)
		r.set(1, 5)
		must(t, r.Clear(time.Unix(1e9+10, 0)))
		r.set(2, 5)
		for _, step := range []struct{ seconds, left int }{{4, 3}, {5, 2}, {10, 0}} {
			r.reopen()
			if r.clock.Store(1e9 + int64(step.seconds)); r.count(3, 5) != step.left {
				t.Fatalf("after %d s, want %d keys", step.seconds, step.left)
			}
		}
		later, err := r.Set(key(0), Item{Value: r.value(0, 5)})
		if r.reopen(); err != nil || later <= first+2 || r.count(3, 5) != 1 {
			t.Errorf("after the clear: CAS %d, %v, %+v", later, err, r.Stats())
		}
	})
}

func TestTheLogWraps(t *testing.T) {
	r := newRig(t, simulated(), true)
	must(t, r.log.Resume(itemlog.RingSize-100_000, itemlog.RingSize-100_000))
	must(t, r.Clear(time.Time{}))
	for n := range 2000 {
		r.set(n%100, 1000)
		if n == 150 {
			must(t, r.Sync())
			r.Discard()
			r.open()
		}
		if !r.has(n%100/2, 1000) {
			t.Fatalf("a key is gone after set %d", n)
		}
	}
}

func TestTheIndexStaysWithinItsBudget(t *testing.T) {
	r := newRig(t, simulated(), false)
	r.config.Size, r.config.Budget = 8*testSize, &Budget{Limit: MemoryFloor + 400_000}
	r.reopen()
	for n := range 60_000 {
		r.set(n, 0)
	}
	if s := r.Stats(); r.config.Budget.Used() > r.config.Budget.Limit*106/100 || s.Events[Evicted] == 0 || !r.has(59_999, 0) {
		t.Errorf("%+v", s)
	}
}

func TestRotIsNeverReturned(t *testing.T) {
	drives := simulated()
	r := newRig(t, drives, false)
	for n := range 200 {
		r.set(n, 4096)
	}
	r.reopen()
	must(t, r.engine.Collect(t.Context(), true, nil))
	if _, ok := r.config.Map.Locate(nil, logArea, 100); !ok {
		t.Fatal("a deep collect has taken the short cut away")
	}
	for _, d := range drives[:2] {
		d.(*simdrive.Drive).Rot(shelf.LabelArea+ringBytes, 0.5)
	}
	if r.count(200, 4096) != 200 {
		t.Error("keys are gone")
	}
}
