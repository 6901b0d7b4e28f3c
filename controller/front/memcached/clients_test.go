package memcached

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestMemccapable(t *testing.T) {
	harness.Require(t, "memccapable")
	host, port, _ := net.SplitHostPort(newRig(t, rigOptions{}).address)
	printed, err := harness.Run(t.Context(), "memccapable", "-h", host, "-p", port, "-t", "60")
	if passed := strings.Count(printed, "[pass]"); err != nil || passed != 54 {
		t.Fatalf("%d of 54 passed: %v\n%s", passed, err, printed)
	}
}

func (r *rig) gomemcache() *memcache.Client {
	c := memcache.New(r.address)
	c.Timeout = patience
	r.tb.Cleanup(func() { c.Close() })
	return c
}

func TestGomemcache(t *testing.T) {
	c, text := newRig(t, rigOptions{}).gomemcache(), realText(t, 1<<20)
	is := func(got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	must(t, c.Ping())
	var keys []string
	for _, length := range []int{0, 1, 100, 4096, 16_000, 25_000, 256 << 10, 1 << 20} {
		keys = append(keys, fmt.Sprint(length))
		must(t, c.Set(&memcache.Item{Key: fmt.Sprint(length), Value: []byte(text[:length]), Flags: uint32(length)}))
	}
	found, err := c.GetMulti(append(keys, "missing"))
	if must(t, err); len(found) != len(keys) {
		t.Fatalf("found %d of %d", len(found), len(keys))
	}
	for key, item := range found {
		if key != fmt.Sprint(item.Flags) || string(item.Value) != text[:item.Flags] {
			t.Fatalf("%s has other bytes", key)
		}
	}
	found["1"].Value = []byte("41")
	must(t, c.CompareAndSwap(found["1"]))
	is(c.CompareAndSwap(found["1"]), memcache.ErrCASConflict)
	is(c.Add(found["1"]), memcache.ErrNotStored)
	is(c.Append(found["1048576"]), memcache.ErrNotStored)
	if n, err := c.Increment("1", 1); n != 42 {
		t.Fatal(n, err)
	}
	must(t, c.Touch("1", 100))
	must(t, c.Delete("1"))
	is(c.Replace(found["1"]), memcache.ErrNotStored)
	must(t, c.FlushAll())
	_, err = c.Get("100")
	is(err, memcache.ErrCacheMiss)
}

// A register holds a decimal number. A swap succeeds if nothing has changed since its read.
type register struct {
	value string
	// cas is zero until a read has shown it.
	cas uint64
}

type call struct {
	verb, value string
	cas         uint64
}

type answer struct {
	register
	stored bool
}

func stepRegister(state, input, output any) (bool, any) {
	r, in, out := state.(register), input.(call), output.(answer)
	switch in.verb {
	case "get":
		return r.value == out.value && (r.cas == 0 || r.cas == out.cas), out.register
	case "incr":
		n, _ := strconv.ParseUint(r.value, 10, 64)
		return fmt.Sprint(n+1) == out.value, register{value: out.value}
	case "append":
		return out.stored, register{value: r.value + in.value}
	case "cas":
		if out.stored != (r.cas == in.cas) || !out.stored {
			return !out.stored && r.cas != in.cas, r
		}
	}
	return true, register{value: in.value}
}

func perform(c *memcache.Client, key string, in call) (out answer, err error) {
	item := &memcache.Item{Key: key, Value: []byte(in.value), CasID: in.cas}
	switch in.verb {
	case "get":
		if item, err = c.Get(key); err == nil {
			out.register = register{string(item.Value), item.CasID}
		}
	case "incr":
		var n uint64
		n, err = c.Increment(key, 1)
		out.value = fmt.Sprint(n)
	case "append":
		err = c.Append(item)
	case "cas":
		if err = c.CompareAndSwap(item); errors.Is(err, memcache.ErrCASConflict) {
			return out, nil
		}
	}
	out.stored = true
	return out, err
}

func TestConcurrentChangesAreLinearizable(t *testing.T) {
	const clients, keys, rounds = 4, 60, 4 // one append a round keeps a number within 19 digits
	for _, durable := range []bool{false, true} {
		r, swaps, start := newRig(t, rigOptions{durable: durable}), 0, time.Now()
		c := r.gomemcache()
		c.MaxIdleConns = clients
		for key := range keys {
			must(t, c.Set(&memcache.Item{Key: fmt.Sprint(key), Value: []byte("1")}))
			var mu sync.Mutex
			var history []porcupine.Operation
			var group sync.WaitGroup
			for id := range clients {
				group.Go(func() {
					random, cas := rand.New(rand.NewPCG(uint64(key), uint64(id))), uint64(0)
					for verb := range strings.FieldsSeq(strings.Repeat("get cas incr append incr ", rounds)) {
						in, called := call{verb, fmt.Sprint(1 + random.IntN(8)), cas}, time.Since(start)
						out, err := perform(c, fmt.Sprint(key), in)
						returned := time.Since(start)
						if cas = out.cas; err != nil {
							t.Error(verb, err)
						}
						mu.Lock()
						history = append(history, porcupine.Operation{ClientId: id, Input: in, Output: out, Call: int64(called), Return: int64(returned)})
						swaps += choose(verb == "cas" && out.stored, 1, 0)
						mu.Unlock()
					}
				})
			}
			group.Wait()
			if !porcupine.CheckOperations(porcupine.Model{Init: func() any { return register{value: "1"} }, Step: stepRegister}, history) {
				t.Fatalf("not linearizable: %+v", history)
			}
		}
		if swaps == 0 {
			t.Fatal("no swap succeeded")
		}
	}
}
