// Package erasure is the Reed-Solomon code that stripes and journal commits share.
package erasure

import (
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

type geometry struct{ data, parity int }

var codes sync.Map // geometry to reedsolomon.Encoder

func code(shards [][]byte, parity int) reedsolomon.Encoder {
	g := geometry{len(shards) - parity, parity}
	if known, ok := codes.Load(g); ok {
		return known.(reedsolomon.Encoder)
	}
	// Callers already keep the cores busy; the library's own goroutines would only add hand-offs.
	made, err := reedsolomon.New(g.data, g.parity, reedsolomon.WithMaxGoroutines(1))
	must(err)
	codes.Store(g, made)
	return made
}

// must asserts. The library fails only on shards of the wrong number or size.
func must(err error) {
	if err != nil {
		panic("erasure: " + err.Error())
	}
}

// Encode fills the last parity shards from those before them.
func Encode(shards [][]byte, parity int) { must(code(shards, parity).Encode(shards)) }

// Coder keeps the memory for parity between uses. The zero Coder is ready.
type Coder struct {
	shards [][]byte
	parity []byte
}

// Protect cuts data into count equal shards, and returns them followed by
// their parity, valid until the next call. The parity of one shard is copies of it.
func (c *Coder) Protect(data []byte, count, parity int) [][]byte {
	size := len(data) / count
	c.shards = slices.AppendSeq(c.shards[:0], slices.Chunk(data, size))
	if count == 1 {
		for range parity {
			c.shards = append(c.shards, data)
		}
		return c.shards
	}
	if len(c.parity) < parity*size {
		c.parity = buffer.Aligned(parity * size * 5 / 4)
	}
	c.shards = slices.AppendSeq(c.shards, slices.Chunk(c.parity[:parity*size], size))
	Encode(c.shards, parity)
	return c.shards
}

// Reconstruct fills the data shards of length zero, in their own capacity if
// that suffices. At most parity shards may be empty.
func Reconstruct(shards [][]byte, parity int) { must(code(shards, parity).ReconstructData(shards)) }
