// Package realdata makes endless test data that compresses as real files do and never repeats.
//
// Each block is one of the Go tree's, stamped with the seed and its position. So any part of a
// stream can be made again, to check what was read, for the price of a copy. The bytes depend on
// the installed Go release: compare them within a run, and keep them out of golden files.
package realdata

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
)

// BlockSize is the unit in which streams are unique.
const BlockSize = 4096

// Options choose a stream. Streams with different seeds have no block in common.
type Options struct {
	Seed uint64
	// Duplicates is the share of blocks, from 0 to 1, that repeat an earlier one of the stream.
	Duplicates float64
	// Incompressible is the share of blocks, from 0 to 1, that are random bytes.
	Incompressible float64
}

// A Stream is an endless sequence of bytes. It is safe for concurrent use.
type Stream struct {
	options Options
	corpus  []byte
}

// New returns a stream. The first call samples the Go tree; later ones are free.
func New(o Options) (*Stream, error) {
	if min(o.Duplicates, o.Incompressible) < 0 || max(o.Duplicates, o.Incompressible) > 1 {
		return nil, fmt.Errorf("realdata: shares must be from 0 to 1: %+v", o)
	}
	corpus, err := loadCorpus()
	if err != nil {
		return nil, fmt.Errorf("realdata: %w", err)
	}
	return &Stream{o, corpus}, nil
}

// Fill sets p to the stream's bytes at off. Neither needs any alignment.
func (s *Stream) Fill(p []byte, off int64) {
	for len(p) > 0 {
		n := BlockSize
		if within := off % BlockSize; within == 0 && len(p) >= BlockSize {
			s.block((*[BlockSize]byte)(p), uint64(off/BlockSize))
		} else {
			var whole [BlockSize]byte
			s.block(&whole, uint64(off/BlockSize))
			n = copy(p, whole[within:])
		}
		p, off = p[n:], off+int64(n)
	}
}

// Verify checks that p holds the stream's bytes at off.
func (s *Stream) Verify(p []byte, off int64) error {
	var want [BlockSize]byte
	for len(p) > 0 {
		n := min(len(p), int(BlockSize-off%BlockSize))
		if s.Fill(want[:n], off); !bytes.Equal(p[:n], want[:n]) {
			return fmt.Errorf("realdata: block %d of seed %d differs", off/BlockSize, s.options.Seed)
		}
		p, off = p[n:], off+int64(n)
	}
	return nil
}

// The independent choices that are made about each block.
const (
	isDuplicate = iota
	duplicateOf
	isRandom
	corpusRun
)

func (s *Stream) block(p *[BlockSize]byte, position uint64) {
	for position > 0 && s.chance(isDuplicate, position) < s.options.Duplicates {
		position = s.draw(duplicateOf, position) % position
	}
	if s.chance(isRandom, position) < s.options.Incompressible {
		noise := rand.NewPCG(s.options.Seed, mix(position))
		for i := 0; i < BlockSize; i += 8 {
			binary.LittleEndian.PutUint64(p[i:], noise.Uint64())
		}
	} else {
		runs := uint64(len(s.corpus) / BlockSize / runBlocks)
		source := s.draw(corpusRun, position/runBlocks)%runs*runBlocks + position%runBlocks
		copy(p[:], s.corpus[source*BlockSize:])
	}
	binary.LittleEndian.PutUint64(p[0:], s.options.Seed)
	binary.LittleEndian.PutUint64(p[8:], ^position) // so that no block is all zeros
}

func (s *Stream) draw(choice, position uint64) uint64 {
	return mix(mix(mix(s.options.Seed)+choice) + position)
}

func (s *Stream) chance(choice, position uint64) float64 {
	return float64(s.draw(choice, position)>>11) / (1 << 53)
}

// mix spreads a counter over 64 bits, with the standard library's generator as the hash.
func mix(x uint64) uint64 { return rand.NewPCG(x, x).Uint64() }
