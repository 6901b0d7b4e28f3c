package blockmap

import (
	"math/rand/v2"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
)

func TestAPageIsStoredAsPlanes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var p, again page
	var stored [base.BlockSize]byte
	for _, words := range []int{0, 1, 20, 10 * leafBlocks, 1} {
		p = page{}
		for range words {
			p[random.IntN(leafBlocks)] = heap.ID(random.Uint64())
		}
		p.encode(&stored)
		for at, b := range stored {
			if want := byte(p[at%leafBlocks] >> (8 * (at / leafBlocks))); b != want {
				t.Fatalf("byte %d is %x, want %x", at, b, want)
			}
		}
		if again.decode(&stored); again != p {
			t.Fatalf("a page of %d words does not come back", words)
		}
	}
}
