package delta

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

var (
	someChanges = []Change{{7, 1, [32]byte{1}}, {8, 1, [32]byte{2}}, {1 << 39, 1, [32]byte{1}}}
	someFrames  = []Frame{{codec.MinLZ, []byte("first")}, {codec.Raw, bytes.Repeat([]byte{2}, base.BlockSize)}, {codec.MinLZ, []byte("first")}}
)

func TestChangesAndFramesComeBackWithEachContentSentOnce(t *testing.T) {
	withHole := append([]Change{{Block: 0, Count: 5}}, someChanges...)
	if got, err := TakeChanges(&base.Decoder{Rest: AppendChanges(nil, withHole)}, MaxBatch); err != nil || !reflect.DeepEqual(got, withHole) {
		t.Errorf("%v, %v", got, err)
	}
	wire := AppendFrames(nil, someChanges, someFrames)
	if got, err := TakeFrames(&base.Decoder{Rest: wire}, someChanges); err != nil || !reflect.DeepEqual(got, someFrames) || bytes.Count(wire, []byte("first")) != 1 {
		t.Errorf("%d frames, %v", len(got), err)
	}
	for cut := range wire {
		if _, err := TakeFrames(&base.Decoder{Rest: wire[:cut]}, someChanges); err == nil {
			t.Fatalf("%d of %d bytes are taken for all", cut, len(wire))
		}
	}
}

func FuzzWire(f *testing.F) {
	f.Add(AppendFrames(AppendChanges(nil, someChanges[:1]), someChanges[:1], someFrames[:1]))
	f.Fuzz(func(t *testing.T, wire []byte) {
		d := &base.Decoder{Rest: wire}
		changes, err := TakeChanges(d, MaxBatch)
		if err != nil {
			return
		}
		if len(changes) > MaxBatch || Check(changes, 0, 1<<62) != nil {
			t.Fatalf("%v is taken", changes)
		}
		if frames, err := TakeFrames(d, changes); err == nil && len(AppendFrames(nil, changes, frames)) > len(changes)*MaxFrameSize {
			t.Fatalf("%d frames are too long", len(frames))
		}
	})
}
