package e2e

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/test/realdata"
)

// pieceSize is short enough to survive compression, and too long to turn up by chance.
const pieceSize = 16

// A search looks through drives' files for what it has been told of, at every byte offset. It knows nothing
// of the format. It finds any 31 bytes in a row of a known file, unless they are too dull to prove anything.
type search struct {
	kinds map[[pieceSize]byte]string
	// sieve has a bit for the start of each piece, and spares most offsets a look in the map.
	sieve []uint64
}

const sieveBits = 25

func newSearch() *search {
	return &search{map[[pieceSize]byte]string{}, make([]uint64, 1<<sieveBits/64)}
}

func sieveBit(piece []byte) uint64 {
	return binary.LittleEndian.Uint64(piece) * 0x9e3779b97f4a7c15 >> (64 - sieveBits)
}

func isDull(piece []byte) bool {
	var seen [256]bool
	different := 0
	for _, b := range piece {
		if !seen[b] {
			seen[b], different = true, different+1
		}
	}
	return different < pieceSize/2
}

func (f *search) know(kind string, content []byte) {
	for piece := range slices.Chunk(content, pieceSize) {
		if len(piece) == pieceSize && !isDull(piece) {
			bit := sieveBit(piece)
			f.kinds[[pieceSize]byte(piece)] = kind
			f.sieve[bit/64] |= 1 << (bit % 64)
		}
	}
}

// knowBlocks is for what is written to a volume, which the array fingerprints.
func (f *search) knowBlocks(kind string, content []byte) {
	f.know(kind, content)
	for block := range slices.Chunk(content, realdata.BlockSize) {
		sum := sha256.Sum256(block)
		f.know("fingerprints of "+kind, sum[:])
	}
}

func (f *search) known() []string { return slices.Compact(slices.Sorted(maps.Values(f.kinds))) }

// found returns the kinds of which any piece is on the server's drives.
func (s *scene) found(f *search) []string {
	found := map[string]bool{}
	s.readDrives(func(_ int64, data []byte) {
		for ; len(data) >= pieceSize; data = data[1:] {
			if bit := sieveBit(data); f.sieve[bit/64]&(1<<(bit%64)) == 0 {
				continue
			}
			if kind, known := f.kinds[[pieceSize]byte(data)]; known {
				found[kind] = true
			}
		}
	})
	return slices.Sorted(maps.Keys(found))
}

// readDrives visits all of each drive's file but its holes.
func (s *scene) readDrives(visit func(offset int64, data []byte)) {
	s.t.Helper()
	for _, path := range s.drivePaths() {
		file, err := os.Open(path)
		s.ok(err)
		for to := int64(0); ; {
			from, err := file.Seek(to, unix.SEEK_DATA)
			if errors.Is(err, unix.ENXIO) {
				break
			}
			s.ok(err)
			to, err = file.Seek(from, unix.SEEK_HOLE)
			s.ok(err)
			data := make([]byte, to-from)
			_, err = file.ReadAt(data, from)
			s.ok(err)
			visit(from, data)
		}
		s.ok(file.Close())
	}
}
