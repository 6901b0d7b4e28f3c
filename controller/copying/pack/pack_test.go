package pack

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/delta"
)

var secret = Secret("a secret")

// fullest has as many changes as a pack can, far apart. Each content comes twice.
func fullest() []byte {
	b := secret.NewBuilder("name", 0, nil)
	for i := int64(0); !b.IsFull(MaxSize); i++ {
		c := delta.Change{Block: i << 27, Count: 1}
		binary.LittleEndian.PutUint64(c.Fingerprint[:], uint64(1+i/2))
		b.Add(c, delta.Frame{Codec: codec.MinLZ, Bytes: c.Fingerprint[:8]})
	}
	return b.Finish(1<<40, Tally{MaxChanges, MaxChanges})
}

func TestTheFullestPackIsReadFromItsHeadAndOnlyUnderItsName(t *testing.T) {
	object := fullest()
	m, err := secret.ReadManifest("name", object[:min(len(object), MaxHead)])
	if err != nil || len(m.Changes) != MaxChanges || m.Places[0] != m.Places[1] {
		t.Fatal(err)
	}
	memory := make([]byte, base.BlockSize)
	for i, p := range m.Places {
		f, err := m.Frames.Open(p, object[m.Frames.Start+int64(p.Offset):], memory)
		if err != nil || !bytes.Equal(f.Bytes, m.Changes[i].Fingerprint[:8]) {
			t.Fatal(i, err)
		}
	}
	if _, err := m.Frames.Open(m.Places[2], object[m.Frames.Start:], memory); err == nil {
		t.Error("a frame opens in another's place")
	}
	if _, err := secret.ReadManifest("other", object); err == nil {
		t.Error("it opens under another name")
	}
}

func TestAPackIsNotCopiedForEachFrame(t *testing.T) {
	b, moves := secret.NewBuilder("name", 0, nil), 0
	for i := range 200 {
		before := &b.object[0]
		if b.Add(delta.Change{Block: int64(i), Count: 1, Fingerprint: [32]byte{1, byte(i)}}, delta.Frame{Bytes: make([]byte, base.BlockSize)}); before != &b.object[0] {
			moves++
		}
	}
	if moves > 10 {
		t.Error("it has moved", moves, "times")
	}
}

func FuzzManifest(f *testing.F) {
	seed := base.Encoder(make([]byte, 32))
	seed[8] = 9
	seed = delta.AppendChanges(seed, []delta.Change{{Block: 1, Count: 1, Fingerprint: [32]byte{1}}})
	f.Add(append([]byte(seed), 0, 0, 0, 0, 20, 0))
	frames := &Frames{sealer: secret.sealer("name", nil)}
	f.Fuzz(func(t *testing.T, plain []byte) {
		if _, err := secret.ReadManifest("name", plain); err == nil {
			t.Error("it was never sealed")
		}
		m, err := decodeManifest(plain, frames)
		for i := 0; err == nil && i < len(m.Places); i++ {
			if _, err := frames.Open(m.Places[i], plain, make([]byte, base.BlockSize)); err == nil || m.Changes[i].End() > m.Until {
				t.Error("it has a frame that was never sealed, or a change outside its range")
			}
		}
	})
}
