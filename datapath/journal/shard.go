// Package journal makes small writes durable without NVRAM.
//
// A commit is cut into d data shards and m parity shards, and each goes
// durably to the ring of a different drive. A small commit has d = 1, which is
// m+1 copies; a large one is spread wider, to write fewer bytes.
//
// Several commits can be in flight, and a power cut can tear any of them. Each header says how many
// of the commits just before it were not yet complete. That is what lets recovery tell a torn tail from
// a lost commit: any trace of a commit proves that all those before that window were complete.
package journal

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const headerSize = 32

// Position names a commit. The nonce is random, changes at every start, and
// never leaves the drives; so neither an old ring nor a host's data can pass for a shard.
type Position struct{ Nonce, Sequence uint64 }

type header struct {
	Position
	length       int // of the whole commit
	data, parity uint8
	index        uint8
	unsettled    uint8
	bodySum      uint32
}

func (h *header) bodySize() int  { return base.DivideUp(h.length, int(h.data)) }
func (h *header) shardSize() int { return base.AlignUp(headerSize + h.bodySize()) }

// shape is the same in all shards of one attempt at a commit.
func (h *header) shape() int { return h.length<<16 | int(h.data)<<8 | int(h.parity) }

func (h *header) body(shard []byte) []byte { return shard[headerSize:][:h.bodySize()] }

func (h *header) sum(shard []byte) uint32 { return base.Checksum(h.Nonce^h.Sequence, h.body(shard)) }

// stamp writes the header in front of a shard's body.
func (h *header) stamp(shard []byte) {
	e := base.Encoder(shard[:0])
	e.Uint(8, h.Nonce)
	e.Uint(8, h.Sequence)
	e.Uint(4, uint64(h.length))
	e.Uint(1, uint64(h.data))
	e.Uint(1, uint64(h.parity))
	e.Uint(1, uint64(h.index))
	e.Uint(1, uint64(h.unsettled))
	e.Uint(4, uint64(h.sum(shard)))
	e.Uint(4, uint64(base.Checksum(0, e)))
}

// decodeHeader reports whether a block starts a shard with the given nonce.
func decodeHeader(block []byte, nonce uint64) (h header, ok bool) {
	d := base.Decoder{Rest: block}
	if h.Nonce = d.Uint(8); h.Nonce != nonce {
		return h, false
	}
	h.Sequence, h.length = d.Uint(8), int(d.Uint(4))
	h.data, h.parity, h.index, h.unsettled = uint8(d.Uint(1)), uint8(d.Uint(1)), uint8(d.Uint(1)), uint8(d.Uint(1))
	h.bodySum = uint32(d.Uint(4))
	intact := uint32(d.Uint(4)) == base.Checksum(0, block[:headerSize-4])
	return h, intact && h.length > 0 && h.data > 0 && h.data <= shelf.MaxDataShards && h.parity <= shelf.MaxParity &&
		int(h.index) < int(h.data)+int(h.parity)
}
