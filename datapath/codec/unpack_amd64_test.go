package codec

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/minio/minlz"
)

func needKernel(t testing.TB) {
	if !hasKernel {
		t.Skip("this processor has no AVX2")
	}
}

// patchwork has literals and copies of every length, near and far.
func patchwork(random *rand.Rand) (block []byte) {
	for len(block) < blockSize {
		length := 1 + random.IntN(2<<random.IntN(11))
		if len(block) == 0 || random.IntN(3) == 0 {
			for range length/(1+random.IntN(8)) + 1 {
				block = append(block, byte(random.Uint32()))
			}
			continue
		}
		for offset := 1 + random.IntN(min(len(block), 2<<random.IntN(12))); length > 0; length-- {
			block = append(block, block[len(block)-offset])
		}
	}
	return block[:blockSize]
}

func TestTheKernelDecodesWhatEveryEncoderMakes(t *testing.T) {
	needKernel(t)
	random, blocks := rand.New(rand.NewPCG(1, 1)), slices.Collect(slices.Chunk(sample(t, 256), blockSize))
	for range 2000 {
		blocks = append(blocks, patchwork(random))
	}
	got := make([]byte, blockSize)
	for i, block := range blocks {
		for _, level := range []int{minlz.LevelSuperFast, minlz.LevelFastest, minlz.LevelBalanced} {
			if frame := minlz.TryEncode(nil, block, level); frame != nil && (!unpack(got, frame) || !bytes.Equal(got, block)) {
				t.Fatalf("block %d at level %d", i, level)
			}
		}
	}
}

// expectAgreement reports whether the kernel took the frame. Guards on both sides of its memory must be left alone.
func expectAgreement(t *testing.T, elements []byte) bool {
	var fenced struct {
		before [blockSize]byte
		workbench
		after [blockSize]byte
	}
	if len(elements) == 0 || len(elements) > blockSize-len(blockHeader) {
		return false
	}
	ok := unpackElements(&fenced.workbench, copy(fenced.frame[:], elements), &tags)
	if fenced.before != [blockSize]byte{} || fenced.after != [blockSize]byte{} || !bytes.HasPrefix(fenced.frame[:], elements) {
		t.Fatalf("the kernel wrote outside its block, for %x", elements)
	}
	if want, err := minlz.Decode(nil, slices.Concat(blockHeader, elements)); ok && (err != nil || !bytes.Equal(want, fenced.block[:blockSize])) {
		t.Fatalf("the library has %v, or other bytes, for %x", err, elements)
	}
	return ok
}

func TestTheKernelAgreesWithTheLibraryOnDamagedFrames(t *testing.T) {
	needKernel(t)
	random, taken := rand.New(rand.NewPCG(2, 2)), map[bool]int{}
	for range 5000 {
		if c, frame := Fast(make([]byte, Room), patchwork(random)); c == MinLZ {
			elements := frame[len(blockHeader) : len(frame)-random.IntN(8)/7]
			elements[random.IntN(len(elements))] = byte(random.Uint32())
			taken[expectAgreement(t, elements)]++
		}
	}
	if taken[true] == 0 || taken[false] == 0 {
		t.Fatalf("frames taken: %v", taken)
	}
}

func TestAProcessorWithoutTheKernelDecodesAllTheSame(t *testing.T) {
	defer func(has bool) { hasKernel = has }(hasKernel)
	hasKernel = false
	TestFastRoundTrip(t)
}

func FuzzUnpack(f *testing.F) {
	needKernel(f)
	random := rand.New(rand.NewPCG(3, 3))
	for range 20 {
		if c, frame := Fast(make([]byte, Room), patchwork(random)); c == MinLZ {
			f.Add(frame[len(blockHeader):])
		}
	}
	f.Fuzz(func(t *testing.T, elements []byte) { expectAgreement(t, elements) })
}

func BenchmarkDecode(b *testing.B) {
	defer func(has bool) { hasKernel = has }(hasKernel)
	var frames [][]byte
	for block := range slices.Chunk(sample(b, 4096), blockSize) {
		if c, frame := Fast(make([]byte, Room), block); c == MinLZ {
			frames = append(frames, frame)
		}
	}
	block := make([]byte, blockSize)
	for name, kernel := range map[string]bool{"library": false, "kernel": hasKernel} {
		b.Run(name, func(b *testing.B) {
			hasKernel = kernel
			for i := 0; b.Loop(); i++ {
				_ = Decode(MinLZ, block, frames[i%len(frames)])
			}
		})
	}
}
