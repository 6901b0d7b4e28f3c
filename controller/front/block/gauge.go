package block

import "sync/atomic"

// rearm is how far the array's share in use must fall below a threshold before it can be crossed
// again. The figure is an estimate, and wavers with each collection.
const rearm = 0.02

// Space is how full the array is. All volumes share it.
type Space struct {
	Used, Usable int64
	// Thresholds are the shares of Usable at which hosts are warned, in ascending order.
	Thresholds [2]float64
}

// A Reading is the space, with the warning that it has led to. A host that is warned and asks at
// once is thus never given the figures from before.
type Reading struct {
	Space
	// Warning is zero below the first threshold. Otherwise it is new each time that one is crossed.
	Warning uint64
}

// A Gauge is set by one goroutine, and read by hosts' commands. The zero value shows no space.
type Gauge struct {
	reading   atomic.Pointer[Reading]
	passed    int // thresholds
	crossings uint64
}

// Read takes no lock and allocates nothing.
func (g *Gauge) Read() Reading {
	if r := g.reading.Load(); r != nil {
		return *r
	}
	return Reading{}
}

// Set replaces the reading.
func (g *Gauge) Set(s Space) {
	share := float64(s.Used) / float64(max(s.Usable, 1))
	for g.passed > 0 && share < s.Thresholds[g.passed-1]-rearm {
		g.passed--
	}
	for g.passed < len(s.Thresholds) && share >= s.Thresholds[g.passed] {
		g.passed++
		g.crossings++
	}
	r := &Reading{Space: s}
	if g.passed > 0 {
		r.Warning = g.crossings
	}
	g.reading.Store(r)
}
