package codec

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/test/realdata"
)

// sample returns blocks of real files, with some among them that do not compress.
func sample(t testing.TB, blocks int) []byte {
	stream, err := realdata.New(realdata.Options{Seed: 1, Incompressible: 0.1})
	if err != nil {
		t.Fatal(err)
	}
	data := make([]byte, blocks*base.BlockSize)
	stream.Fill(data, 0)
	return data
}

// expectFrame also checks that decoding stays within its blocks, and refuses a frame of another size.
func expectFrame(t *testing.T, c Codec, frame, want []byte) {
	t.Helper()
	memory := make([]byte, len(want)+base.BlockSize)
	if err := Decode(c, memory[:len(want)], frame); err != nil || !bytes.Equal(memory, slices.Concat(want, make([]byte, base.BlockSize))) {
		t.Fatalf("codec %d: other bytes, or %v", c, err)
	}
	for _, err := range []error{Decode(c, memory, frame), Decode(c, memory[:len(want)-1], frame), Decode(c, memory[:len(want)], frame[:len(frame)-1])} {
		if !errors.Is(err, base.ErrDamaged) {
			t.Fatalf("codec %d, with a wrong size: %v", c, err)
		}
	}
}

func TestFastRoundTrip(t *testing.T) {
	used := map[Codec]int{}
	for block := range slices.Chunk(sample(t, 256), base.BlockSize) {
		c, frame := Fast(make([]byte, Room), block)
		if used[c]++; c != Raw && len(frame) > base.BlockSize-MinSaving {
			t.Fatalf("a frame of %d bytes is not worth decoding", len(frame))
		}
		expectFrame(t, c, frame, block)
		c, frame = Light(make([]byte, Room), block)
		expectFrame(t, c, frame, block)
	}
	if used[Raw] == 0 || used[MinLZ] < used[Raw] {
		t.Fatalf("codecs used: %v", used)
	}
}

func TestDeepRoundTrip(t *testing.T) {
	data := sample(t, 4*MaxFrameBlocks)
	for count := 1; count <= MaxFrameBlocks; count++ {
		for blocks := range slices.Chunk(data, count*base.BlockSize) {
			expectFrame(t, Zstd, Deep(nil, blocks), blocks)
		}
	}
}

func FuzzDecode(f *testing.F) {
	data := sample(f, MaxFrameBlocks)
	for block := range slices.Chunk(data, base.BlockSize) {
		c, frame := Fast(make([]byte, Room), block)
		f.Add(uint8(c), uint8(0), frame)
	}
	f.Add(uint8(Zstd), uint8(MaxFrameBlocks-1), Deep(nil, data))
	f.Fuzz(func(t *testing.T, c, more uint8, frame []byte) {
		blocks := make([]byte, (1+int(more)%MaxFrameBlocks)*base.BlockSize)
		if err := Decode(Codec(c), blocks, frame); err != nil && !errors.Is(err, base.ErrDamaged) {
			t.Fatal(err)
		}
	})
}
