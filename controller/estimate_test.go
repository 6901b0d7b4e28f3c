package controller

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestTheEstimateOfUsableSpace(t *testing.T) {
	const tib = 1 << 40
	for _, c := range []struct {
		sizes  []int64
		parity int
		data   float64 // in TiB, before the reserves
	}{
		{[]int64{tib, tib, tib, tib, tib, tib}, 2, 4},
		{[]int64{9 * tib, tib, tib}, 1, 2}, // the rest of the large one has no partner
		{[]int64{2 * tib, tib, 2 * tib, 2 * tib}, 2, 3},
	} {
		got, err := EstimateUsable(c.sizes, c.parity)
		if share := float64(got) / tib / c.data; err != nil || share < 0.88 || share > 0.9 {
			t.Errorf("%v with parity %d: %d, %v", c.sizes, c.parity, got, err)
		}
	}
	for _, parity := range []int{0, 3, engine.MaxParity + 1} {
		if _, err := EstimateUsable([]int64{tib, tib, tib}, parity); err == nil {
			t.Errorf("three drives are said to do for parity %d", parity)
		}
	}
}
