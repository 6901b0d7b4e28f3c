package fingerprint

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	"github.com/klauspost/cpuid/v2"

	"github.com/basalt-storage/basalt/datapath/base"
)

// blockSize is for the assembler.
const blockSize = base.BlockSize

var available = kernels{
	sixteen: cpuid.CPU.Supports(cpuid.AVX512F, cpuid.AVX512BW),
	two:     cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3),
}

// several hashes as many of the first blocks as the kernels gain on, and returns how many that was.
func (k kernels) several(sums []Sum, blocks []*Block) (done int) {
	// The wide kernel costs the same with lanes left idle: about as much as this many blocks otherwise do.
	worthwhile := 3
	if k.two {
		worthwhile = 8
	}
	for k.sixteen && len(blocks)-done >= worthwhile {
		n := min(Width, len(blocks)-done)
		sumSixteen(sums[done:done+n], blocks[done:done+n])
		done += n
	}
	for ; k.two && len(blocks)-done >= 2; done += 2 {
		sumTwo((*[2]Sum)(sums[done:]), blocks[done], blocks[done+1])
	}
	return done
}

func sumSixteen(sums []Sum, blocks []*Block) {
	var lanes [Width]*Block
	for i := copy(lanes[:], blocks); i < Width; i++ {
		lanes[i] = blocks[0]
	}
	var state [8][Width]uint32
	hashSixteen(&state, &lanes, &standard)
	for lane := range sums {
		for word := range state {
			binary.BigEndian.PutUint32(sums[lane][4*word:], state[word][lane])
		}
	}
}

// shaOrder is the order of the state's words in the SHA instructions' two registers.
var shaOrder = [8]int{5, 4, 1, 0, 7, 6, 3, 2}

func sumTwo(sums *[2]Sum, first, second *Block) {
	var state [2][8]uint32
	for i, word := range shaOrder {
		state[0][i], state[1][i] = standard.initial[word], standard.initial[word]
	}
	hashTwo(&state, first, second, &standard)
	for lane := range sums {
		for i, word := range shaOrder {
			binary.BigEndian.PutUint32(sums[lane][4*word:], state[lane][i])
		}
	}
}

// hashSixteen leaves each word of the state in a row, with a column for each block.
//
//go:noescape
func hashSixteen(state *[8][Width]uint32, blocks *[Width]*Block, c *constants)

// hashTwo advances two states, which are in shaOrder, over a block each and its padding.
//
//go:noescape
func hashTwo(state *[2][8]uint32, first, second *Block, c *constants)

// constants are those of FIPS 180-4, as the kernels use them.
type constants struct {
	round [64]uint32
	// padding is round, plus the schedule of the chunk that follows a block. That is the same for every block.
	padding [64]uint32
	initial [8]uint32
	// bigEndian is the shuffle that reverses the bytes of four words.
	bigEndian [16]byte
}

var standard = func() (c constants) {
	for n, prime := 0, int64(2); n < len(c.round); prime++ {
		if !big.NewInt(prime).ProbablyPrime(0) {
			continue
		}
		if c.round[n] = rootFraction(prime, 3); n < len(c.initial) {
			c.initial[n] = rootFraction(prime, 2)
		}
		n++
	}
	w := [64]uint32{0: 1 << 31, 15: 8 * blockSize}
	for t := range w {
		if t >= 16 {
			x, y := w[t-15], w[t-2]
			w[t] = w[t-16] + (bits.RotateLeft32(x, -7) ^ bits.RotateLeft32(x, -18) ^ x>>3) +
				w[t-7] + (bits.RotateLeft32(y, -17) ^ bits.RotateLeft32(y, -19) ^ y>>10)
		}
		c.padding[t] = c.round[t] + w[t]
	}
	for i := range c.bigEndian {
		c.bigEndian[i] = byte(i ^ 3)
	}
	return c
}()

// rootFraction returns the first 32 bits after the point of a small number's square or cube root.
func rootFraction(n, degree int64) uint32 {
	scaled, root := new(big.Int).Lsh(big.NewInt(n), uint(32*degree)), int64(0)
	for bit := int64(1) << 35; bit > 0; bit >>= 1 {
		if new(big.Int).Exp(big.NewInt(root|bit), big.NewInt(degree), nil).Cmp(scaled) <= 0 {
			root |= bit
		}
	}
	return uint32(root)
}
