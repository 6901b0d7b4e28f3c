package census

import (
	"reflect"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

func specimen() *Result {
	r := &Result{
		At: time.Unix(1800000000, 0).UTC(), Exact: true, LiveBytes: 90, OnlySnapshots: heap.Totals{Bytes: 30, Blocks: 3},
		Owners: map[Owner]Usage{4: {1, 2, 3, 4}, 9: {5, 6, 7, 8}},
		Maps:   map[uint64]Holding{1: {4, Volume, 10, 11}, 2: {4, DeletedSnapshot, 12, 13}, 3: {0, Other, 14, 15}},
	}
	r.Common[Volume|Snapshot] = 17
	return r
}

func encode(r *Result) (e base.Encoder) {
	r.Encode(&e)
	return e
}

func TestAResultIsReadAsItWasWritten(t *testing.T) {
	d := &base.Decoder{Rest: encode(specimen())}
	if got := Decode(d); d.Short || !reflect.DeepEqual(got, specimen()) {
		t.Errorf("got %+v (short: %t)", got, d.Short)
	}
}

func TestFormat1HasOnlyOwners(t *testing.T) {
	d := &base.Decoder{Rest: encode(specimen())[:2*24]}
	if got := Decode(d); d.Short || !got.At.IsZero() || got.Owners[9] != (Usage{UniqueBytes: 5, SharedBytes: 6}) {
		t.Errorf("got %+v (short: %t)", got, d.Short)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(encode(specimen())))
	f.Fuzz(func(t *testing.T, record []byte) {
		if r := Decode(&base.Decoder{Rest: record}); !r.At.IsZero() {
			if again := Decode(&base.Decoder{Rest: encode(r)}); !reflect.DeepEqual(r, again) {
				t.Errorf("%+v becomes %+v", r, again)
			}
		}
	})
}
