package workload

import (
	"math"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
)

// A frame is stored as blocks that can each be read alone. docs/internals/format.md draws one.
const (
	blockVersion          = 1
	headerSize, entrySize = 19, 57
	entriesPerBlock       = (base.BlockSize - headerSize) / entrySize
	maxBlocks             = 128
	maxEntries            = entriesPerBlock * maxBlocks
	// maxFigure is beyond any true one, and keeps sums of them within an int64.
	maxFigure = 1 << 57
)

func (f frame) blocks() int { return max(1, (len(f.entries)+entriesPerBlock-1)/entriesPerBlock) }

func (f frame) encode() []byte {
	var e base.Encoder
	figures := func(all ...float32) {
		for _, x := range all {
			e.Uint(4, uint64(math.Float32bits(min(x, maxFigure))))
		}
	}
	for n := range f.blocks() {
		entries := f.entries[n*entriesPerBlock : min((n+1)*entriesPerBlock, len(f.entries))]
		e.Uint(1, blockVersion)
		e.Uint(1, uint64(f.blocks()))
		e.Uint(1, uint64(len(entries)))
		e.Uint(8, uint64(f.step))
		figures(f.seconds, f.busy)
		for _, one := range entries {
			e.Uint(1, uint64(one.kind))
			e.Uint(8, one.id)
			e.Uint(8, one.host)
			for _, t := range []total{one.reads, one.writes} {
				figures(t.commands, t.bytes, t.time, t.held, t.p99)
			}
		}
		e.PadTo((n + 1) * base.BlockSize)
	}
	return e
}

// decodeBlock returns a part of a frame, and how many blocks the whole has. That is zero for a block
// that was never written, or makes no sense.
func decodeBlock(block []byte) (_ frame, blocks int) {
	d, sound := base.Decoder{Rest: block}, true
	figure := func() float32 {
		x := math.Float32frombits(uint32(d.Uint(4)))
		sound = sound && x >= 0 && x <= maxFigure
		return x
	}
	version, blocks, count := d.Uint(1), int(d.Uint(1)), int(d.Uint(1))
	f := frame{step: int64(d.Uint(8)), seconds: figure(), busy: figure(), entries: make([]entry, count)}
	for i := range f.entries {
		f.entries[i] = entry{
			subject{kind(d.Uint(1)), d.Uint(8), d.Uint(8)},
			total{figure(), figure(), figure(), figure(), figure()}, total{figure(), figure(), figure(), figure(), figure()},
		}
	}
	if version != blockVersion || blocks > maxBlocks || d.Short || !sound || !slices.IsSortedFunc(f.entries, compareEntries) {
		return frame{}, 0
	}
	return f, blocks
}
