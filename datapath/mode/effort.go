package mode

import (
	"sync/atomic"
	"time"
)

const (
	// Compression turns light above the first utilisation, and full again below the second. Where each core
	// runs two threads, little is left to gain beyond three quarters.
	lightAbove, fullBelow = 75, 50
	// heavyWrites, in bytes a second for each core, are enough for their compression to be part of the load.
	heavyWrites = 32 << 20
)

// Effort is a level beyond sync. While the processors are saturated, writes are compressed
// lightly, and what that leaves undone falls to deep compression.
type Effort struct{ allowed, light atomic.Bool }

// Allow says whether compression may ever be light.
func (e *Effort) Allow(allowed bool) { e.allowed.Store(allowed) }

// Light reports whether it is now.
func (e *Effort) Light() bool { return e.light.Load() && e.allowed.Load() }

// Observe takes the next sample, in which so many cores were at work. Without ample space no speed is worth any of it.
func (e *Effort) Observe(sample Sample, cores int, ample bool) {
	threshold := float64(lightAbove)
	if e.light.Load() {
		threshold = fullBelow
	}
	heavy := sample.Written*float64(time.Second/Interval) >= float64(cores)*heavyWrites
	e.light.Store(ample && heavy && sample.Utilisation > threshold)
}
