package workload

import (
	"reflect"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func FuzzBlock(f *testing.F) {
	f.Add(frame{7, 60, 30, []entry{{reads: total{1, 2, 3, 4, 5}}, {subject: subject{ofPair, 1, 2}}}}.encode()[:headerSize+2*entrySize])
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded, blocks := decodeBlock(append(data, make([]byte, engine.BlockSize)...)[:engine.BlockSize])
		if blocks == 0 {
			return
		}
		if again, _ := decodeBlock(decoded.encode()); !reflect.DeepEqual(again, decoded) {
			t.Errorf("%+v became %+v", decoded, again)
		}
	})
}

func TestABlockIsLaidOutAsDocumented(t *testing.T) {
	got := frame{0x0102, 1, 2, []entry{{subject{ofPair, 3, 4}, total{commands: 1}, total{p99: 2}}}}.encode()
	one, two := []byte{0, 0, 0x80, 0x3f}, []byte{0, 0, 0, 0x40}
	want := slices.Concat([]byte{1, 1, 1, 2, 1, 0, 0, 0, 0, 0, 0}, one, two, []byte{4, 3, 0, 0, 0, 0, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0}, one, make([]byte, 32), two)
	if want = append(want, make([]byte, engine.BlockSize-len(want))...); !slices.Equal(got, want) {
		t.Errorf("it starts % x", got[:headerSize+entrySize])
	}
}

func TestTheRingsFitTheirPlaces(t *testing.T) {
	var frames int64
	for tier := byMinute; tier < tierCount; tier++ {
		if frames += tiers[tier].kept; tiers[tier].kept*placeSize > tierSize {
			t.Errorf("tier %d runs into the next", tier)
		}
	}
	if frames != storedFrames {
		t.Errorf("there are %d frames", frames)
	}
}

func TestUnsavedFramesAreBounded(t *testing.T) {
	busy := frame{seconds: 1, entries: []entry{{}, {subject: subject{kind: ofDrive}}}}
	for id := range uint64(50) {
		busy.entries = append(busy.entries, entry{subject: subject{kind: ofVolume, id: id}})
	}
	for tier := range tierCount {
		var u unsaved
		for busy.step = 0; busy.step < 1000; busy.step++ {
			u = u.with(busy, tier, 100)
		}
		entries := 0
		for _, f := range u {
			entries += len(f.entries)
		}
		if want := 2*int(tiers[tier].kept) + 50*tiers[tier].detailed; entries != want {
			t.Errorf("tier %d has %d entries, not %d", tier, entries, want)
		}
	}
}
