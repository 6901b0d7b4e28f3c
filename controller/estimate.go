package controller

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// EstimateUsable says about how much an array of drives of these sizes could store. The true
// figure also depends on the memory, by way of the reserves, which count on the smallest drives.
func EstimateUsable(sizes []int64, parity int) (int64, error) {
	const (
		usableShare = 0.89     // after the collector's tenth, and the journal
		setAside    = 64 << 20 // of each drive, for its labels and the reserves
	)
	if parity < 1 || parity > engine.MaxParity {
		return 0, invalid("parity", "parity is 1 to %d", engine.MaxParity)
	}
	if least := max(engine.MinDrives, parity+1); len(sizes) < least || len(sizes) > engine.MaxDrives {
		return 0, invalid("drives", "choose from %d to %d drives", least, engine.MaxDrives)
	}
	// Each step up in size is a layer of stripes, over the drives that reach so high.
	data, below := 0.0, int64(setAside)
	for i, size := range slices.Sorted(slices.Values(sizes)) {
		drives := len(sizes) - i
		if width := min(drives, shelf.MaxDataShards+parity); width > parity && size > below {
			data += float64(size-below) * float64(drives*(width-parity)) / float64(width)
			below = size
		}
	}
	return int64(usableShare * data), nil
}
