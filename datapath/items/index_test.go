package items

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestEntryKeepsPositionAndLength(t *testing.T) {
	for length := 3 * grain; length <= padded(recordHeaderSize+maxLine+MaxValue+2); length += grain {
		at := position(length) * 1e9 * grain
		e := newEntry(^hash(0), at, length)
		if e.length() < length || e.length() > length*102/100 || e.length() > MaxRoom-4096 || e.position(at+MaxSize) != at {
			t.Fatalf("%d bytes at %d became %d at %d", length, at, e.length(), e.position(at+MaxSize))
		}
	}
}

func TestIndexAgreesWithAMapInAtMost24BytesAKey(t *testing.T) {
	x, model, random := &index{budget: &Budget{}}, map[hash]position{}, rand.New(rand.NewPCG(1, 1))
	for n := range 600_000 {
		h := hash(rand.NewPCG(random.Uint64N(200_000), 0).Uint64())
		e, found := x.find(h, 0, false)
		if at, want := model[h]; found != want || found && e.position(MaxSize) != at {
			t.Fatalf("step %d: found %t, want %t", n, found, want)
		}
		if random.IntN(600_000) < n { // it grows, and then shrinks
			x.remove(h)
			delete(model, h)
		} else {
			model[h] = position(n * grain)
			x.put(h, model[h], 64, 0, false)
		}
		if keys := int64(len(model)); x.count.Load() != keys || x.bytes.Load() != 64*keys || keys > 20_000 && x.memory.Load() > 24*keys {
			t.Fatalf("%d keys are counted as %d, in %d bytes", keys, x.count.Load(), x.memory.Load())
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(appendRecord(nil, []byte("key"), &Item{Value: []byte("value"), Flags: 7, CAS: 9}))
	f.Add((&header{head: 32, imageBlocks: 1}).encode()[:80])
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decodeHeader(data)
		data = bytes.Clone(data)
		if length := recordLength(data); length > 0 && length <= len(data) {
			seal(1, grain, data[:length])
			_, misplaced := decodeRecord(1, 2*grain, data)
			if r, ok := decodeRecord(1, grain, data); !ok || misplaced || len(r.Reply) > length {
				t.Fatalf("decoded %t, and %t in another place", ok, misplaced)
			}
		}
	})
}
