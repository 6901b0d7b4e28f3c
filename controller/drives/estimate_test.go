package drives_test

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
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
		got, err := drives.EstimateUsable(c.sizes, c.parity, false)
		if share := float64(got) / tib / c.data; err != nil || share < 0.88 || share > 0.9 {
			t.Errorf("%v with parity %d: %d, %v", c.sizes, c.parity, got, err)
		}
	}
	for _, parity := range []int{0, 3, engine.MaxParity + 1} {
		if _, err := drives.EstimateUsable([]int64{tib, tib, tib}, parity, true); err == nil {
			t.Errorf("three drives are said to do for parity %d", parity)
		}
	}
}

func TestTheEstimateIsNearWhatAFormatGives(t *testing.T) {
	const gib = 1 << 30
	for _, sizes := range [][]int64{{8 * gib, 8 * gib, 8 * gib}, {8 * gib, 8 * gib, 8 * gib, 8 * gib, 8 * gib, 8 * gib}, {8 * gib, 16 * gib, 8 * gib, 16 * gib, 8 * gib}} {
		for _, room := range []bool{true, false} {
			r := rig.NewBlank(t, 0)
			for n, size := range sizes {
				r.Plug(r.Power.NewDrive(rig.Slot(n), size))
			}
			r.OK(r.Drives.Format(drives.FormatSpec{NoRebuildRoom: !room}))
			got, err := drives.EstimateUsable(sizes, drives.DefaultParity, room)
			if ratio := float64(got) / float64(r.Status().UsableBytes); err != nil || ratio < 0.92 || ratio > 1.02 {
				t.Errorf("%v with room %v: the estimate is %.2f of the truth, %v", sizes, room, ratio, err)
			}
			r.Stop()
		}
	}
}
