// Package fingerprint takes the SHA-256 of whole blocks, several at a time.
//
// One hash is a chain of steps that each wait for the last, so it leaves most of a core unused. But blocks
// all have one length, so several can go through the steps side by side. The kernel is chosen when the
// program starts. Every kernel gives plain SHA-256, so the drives owe nothing to the processor that wrote them.
package fingerprint

import (
	"github.com/minio/sha256-simd"

	"github.com/basalt-storage/basalt/datapath/base"
)

// A Block is what is hashed, and a Sum its SHA-256.
type (
	Block = [base.BlockSize]byte
	Sum   = [sha256.Size]byte
)

// Width is the most blocks that any kernel takes at once. Callers do best with multiples of it.
const Width = 16

// kernels says which of them to use.
type kernels struct{ sixteen, two bool }

// All sets sums[i] to the SHA-256 of blocks[i].
func All(sums []Sum, blocks []*Block) { available.all(sums, blocks) }

func (k kernels) all(sums []Sum, blocks []*Block) {
	for i := k.several(sums[:len(blocks)], blocks); i < len(blocks); i++ {
		sums[i] = sha256.Sum256(blocks[i][:])
	}
}
