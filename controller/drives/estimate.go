package drives

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// EstimateUsable says about how much an array of drives of these sizes could store. With little
// memory the reserve is smaller, and the true figure a few percent higher.
func EstimateUsable(sizes []int64, parity int, rebuildRoom bool) (int64, error) {
	const (
		usableShare                = 0.89     // after the collector's tenth, and the journal
		setAside                   = 16 << 20 // of each drive, for its labels and open segments
		reserveShare, reserveLimit = 0.03, 2 << 30
	)
	if parity < 1 || parity > engine.MaxParity {
		return 0, refusal.BadField("parity", "parity is 1 to %d", engine.MaxParity)
	}
	if least := max(engine.MinDrives, parity+1); len(sizes) < least || len(sizes) > engine.MaxDrives {
		return 0, refusal.BadField("drives", "choose from %d to %d drives", least, engine.MaxDrives)
	}
	// The reserve has to fit on the drives that are left after a loss.
	survivors := max(len(sizes)-parity, parity+1)
	reserve := min(reserveShare*stripedBytes(sizes, parity, 0), reserveLimit) / dataDrives(survivors, parity)
	if rebuildRoom && len(sizes)-1 > parity { // with fewer there is nowhere to rebuild
		sizes = slices.Sorted(slices.Values(sizes))[:len(sizes)-1]
	}
	return int64(usableShare * stripedBytes(sizes, parity, setAside+int64(reserve))), nil
}

// stripedBytes is the data that fits above a floor. Each step up in size is a layer of stripes,
// over the drives that reach so high.
func stripedBytes(sizes []int64, parity int, floor int64) (data float64) {
	for i, size := range slices.Sorted(slices.Values(sizes)) {
		if drives := len(sizes) - i; drives > parity && size > floor {
			data, floor = data+float64(size-floor)*dataDrives(drives, parity), size
		}
	}
	return data
}

// dataDrives is how many drives' worth is left after parity.
func dataDrives(drives, parity int) float64 {
	width := min(drives, shelf.MaxDataShards+parity)
	return float64(drives*(width-parity)) / float64(width)
}
