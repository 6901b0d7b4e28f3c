package sim

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"sync"

	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	sectorSize      = engine.SectorSize
	sectorsPerBlock = engine.BlockSize / sectorSize
)

// content names the bytes of one sector, which start with it. Zero is zeros.
type content uint32

// corpus is real bytes, our own executable, then as many that do not compress.
var corpus = sync.OnceValue(func() []byte {
	const half = 2 << 20
	program, err := os.ReadFile(os.Args[0])
	if err != nil {
		panic(err)
	}
	noise := make([]byte, half)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return append(program[len(program)/3:][:half:half], noise...)
})

func (c content) fill(sector []byte) {
	if c == 0 {
		clear(sector)
		return
	}
	all := corpus()
	source := int(c) * sectorSize % (len(all) / 2)
	if c/(8*sectorsPerBlock)%4 == 0 {
		source += len(all) / 2
	}
	copy(sector, all[source:])
	binary.LittleEndian.PutUint32(sector, uint32(c))
}

// identify returns the content of a sector, or false for bytes that nobody wrote.
func identify(sector []byte) (content, bool) {
	c := content(binary.LittleEndian.Uint32(sector))
	var expected [sectorSize]byte
	c.fill(expected[:])
	return c, bytes.Equal(sector, expected[:])
}

// A volume is a few runs of sectors, placed to cross the edges of leaves and
// branches and to make trees of every height. All else must stay unmapped.
const (
	runSectors    = 40 * sectorsPerBlock
	volumeSectors = runSectors * len(runStarts)
)

var runStarts = [...]int64{0, 2<<20 - 64<<10, 512<<20 - 32<<10, 1 << 50}

func offsetOf(sector int) int64 {
	return runStarts[sector/runSectors] + int64(sector%runSectors)*sectorSize
}
