package realdata

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"math"
	"slices"
	"testing"
)

func stream(tb testing.TB, o Options) *Stream {
	s, err := New(o)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func generate(t *testing.T, o Options, blocks int) []byte {
	data := make([]byte, blocks*BlockSize)
	stream(t, o).Fill(data, 0)
	return data
}

func distinct(streams ...[]byte) int {
	seen := make(map[[sha256.Size]byte]bool)
	for _, data := range streams {
		for block := range slices.Chunk(data, BlockSize) {
			seen[sha256.Sum256(block)] = true
		}
	}
	return len(seen)
}

func TestBlocksNeverRepeat(t *testing.T) {
	const blocks = corpusBlocks + 1000
	if n := distinct(generate(t, Options{Seed: 0}, blocks), generate(t, Options{Seed: 1}, blocks)); n != 2*blocks {
		t.Errorf("%d of %d blocks are distinct", n, 2*blocks)
	}
}

func TestShareOfDuplicates(t *testing.T) {
	const blocks = 5000
	for _, share := range []float64{0.3, 1} {
		got := 1 - float64(distinct(generate(t, Options{Duplicates: share}, blocks)))/blocks
		if math.Abs(got-share) > 0.03 {
			t.Errorf("asked for %.2f duplicates, got %.2f", share, got)
		}
	}
}

func TestCompressibility(t *testing.T) {
	for _, c := range []struct{ incompressible, low, high float64 }{{0, 2, 6}, {0.5, 1.3, 1.8}, {1, 0.99, 1.01}} {
		data := generate(t, Options{Incompressible: c.incompressible}, 2000)
		var packed bytes.Buffer
		w, _ := flate.NewWriter(&packed, flate.BestSpeed)
		for block := range slices.Chunk(data, BlockSize) {
			w.Reset(&packed)
			_, _ = w.Write(block)
			_ = w.Close()
		}
		if ratio := float64(len(data)) / float64(packed.Len()); ratio < c.low || ratio > c.high {
			t.Errorf("with %.1f incompressible, the ratio is %.2f", c.incompressible, ratio)
		}
	}
}

func TestAnyRangeCanBeVerified(t *testing.T) {
	options := Options{Seed: 7, Duplicates: 0.2, Incompressible: 0.2}
	s, part := stream(t, options), generate(t, options, 20)[1000:70000]
	if err := s.Verify(part, 1000); err != nil {
		t.Error(err)
	}
	if s.Verify(part, 1000+BlockSize) == nil {
		t.Error("misplaced data passed")
	}
	if part[len(part)-1]++; s.Verify(part, 1000) == nil {
		t.Error("a changed byte passed")
	}
}

func BenchmarkFill(b *testing.B) {
	s, p := stream(b, Options{}), make([]byte, 1<<20)
	b.SetBytes(int64(len(p)))
	b.ReportAllocs()
	for off := int64(0); b.Loop(); off += int64(len(p)) {
		s.Fill(p, off)
	}
}
