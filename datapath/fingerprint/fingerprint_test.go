package fingerprint

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// choices are those that this processor can run, the plain code among them.
func choices() (all []kernels) {
	for _, k := range []kernels{{}, {two: available.two}, {sixteen: available.sixteen}, available} {
		if !slices.Contains(all, k) {
			all = append(all, k)
		}
	}
	return all
}

// scattered returns blocks at any alignment, which may overlap or repeat.
func scattered(seed uint64, count int) (blocks []*Block) {
	dice, memory := rand.New(rand.NewPCG(seed, 0)), make([]byte, (count+2)*len(Block{}))
	for i := range memory {
		memory[i] = byte(dice.Uint32())
	}
	for range count {
		blocks = append(blocks, (*Block)(memory[dice.IntN(len(memory)-len(Block{})+1):]))
	}
	return blocks
}

func TestEveryKernelGivesSHA256(t *testing.T) {
	t.Log("the processor offers", available)
	for _, k := range choices() {
		for count := range 3*Width + 2 {
			blocks, sums := scattered(uint64(count), count), make([]Sum, count+1)
			k.all(sums, blocks)
			for i, block := range blocks {
				if sums[i] != sha256.Sum256(block[:]) {
					t.Fatalf("%+v: block %d of %d has the sum %x", k, i, count, sums[i])
				}
			}
			if sums[count] != (Sum{}) {
				t.Fatalf("%+v wrote beyond the sums of %d blocks", k, count)
			}
		}
	}
}

func BenchmarkKernels(b *testing.B) {
	memory := make([]Block, Width)
	for _, k := range choices() {
		for _, count := range []int{2, Width} {
			blocks, sums := make([]*Block, count), make([]Sum, count)
			for i := range blocks {
				blocks[i] = &memory[i]
			}
			b.Run(fmt.Sprintf("%+v/%d", k, count), func(b *testing.B) {
				for b.Loop() {
					k.all(sums, blocks)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/block")
			})
		}
	}
}
