package journal

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// disagreeing restamps the last data shard of a wide commit.
func disagreeing(t *testing.T, alter func(*header)) {
	r := newRings(t, 4, 1)
	r.commit(wide)
	for _, d := range r.drives {
		shard := buffer.Aligned(ringSize)
		r.must(drive.Do(d, drive.Read, shelf.LabelArea, shard))
		if h, ok := decodeHeader(shard, r.start.Nonce); ok && h.index >= 2 {
			alter(&h)
			h.stamp(shard)
			r.must(drive.Do(d, drive.WriteDurable, shelf.LabelArea, shard))
		}
	}
	if commits, err := r.replay(0); len(commits) > 0 || err != nil {
		t.Fatalf("%d commits, %v; want a torn tail", len(commits), err)
	}
}

func TestShardsDisagreeOnLength(t *testing.T) { disagreeing(t, func(h *header) { h.length += 300 }) }
func TestShardsDisagreeOnParity(t *testing.T) {
	disagreeing(t, func(h *header) { h.parity, h.index = 9, h.index+5 })
}
