package dedup

import (
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
	"github.com/basalt-storage/basalt/datapath/fingerprint"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// ErrForged is for a frame that is not what it is said to be.
var ErrForged = errors.New("a block does not have the fingerprint that came with it")

// Find fills ids with those of the blocks that have the fingerprints, and with zero where it knows of none.
func (r *Reducer) Find(fingerprints []heap.Fingerprint, ids []heap.ID) {
	clear(ids)
	r.match(fingerprints, make([]bool, len(ids)), ids)
}

// StoreFramed is Store for blocks that another array has compressed. It checks each against its fingerprint
// first: a false one would give those bytes to every volume that later writes the true ones.
func (r *Reducer) StoreFramed(blocks []heap.Block, ids []heap.ID) error {
	if err := r.verify(blocks); err != nil {
		return err
	}
	w := r.newRound()
	defer r.rounds.Put(w)
	clear(w.zero[:])
	for part := range slices.Chunk(blocks, roundBlocks) {
		for i := range part {
			w.fingerprints[i] = part[i].Fingerprint
		}
		r.Find(w.fingerprints[:len(part)], ids[:len(part)])
		w.gather(ids[:len(part)])
		for i, position := range w.position {
			w.fresh[i] = part[position]
		}
		if _, err := r.append(w, ids[:len(part)]); err != nil {
			return err
		}
		ids = ids[len(part):]
	}
	return nil
}

func (r *Reducer) verify(blocks []heap.Block) error {
	scratch := r.scratch.Get(fingerprint.Width * base.BlockSize)
	defer scratch.Release()
	var decoded [fingerprint.Width]*fingerprint.Block
	var sums [fingerprint.Width]fingerprint.Sum
	for part := range slices.Chunk(blocks, fingerprint.Width) {
		for i := range part {
			b := &part[i]
			decoded[i] = (*fingerprint.Block)(scratch.Bytes[i*base.BlockSize:])
			if b.Codec > codec.MinLZ || len(b.Frame) > base.BlockSize || codec.Decode(b.Codec, decoded[i][:], b.Frame) != nil || IsZero(decoded[i][:]) {
				return ErrForged
			}
		}
		fingerprint.All(sums[:], decoded[:len(part)])
		for i := range part {
			if sums[i] != part[i].Fingerprint {
				return ErrForged
			}
		}
	}
	return nil
}
