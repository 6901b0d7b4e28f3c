// Package latency counts how long requests take, finely enough to tell a percentile.
package latency

import (
	"math/bits"
	"time"
)

const (
	// Buckets are four to each doubling, from a microsecond to half a minute. So a percentile is
	// within a quarter of the truth, and usually much nearer.
	Buckets = 96
	// unitShift makes nanoseconds into about microseconds.
	unitShift = 10
)

// Bucket is where a time is counted. The last takes all that is longer.
func Bucket(d time.Duration) int {
	units := uint64(max(d, 0)) >> unitShift
	doublings := max(bits.Len64(units)-3, 0)
	return min(4*doublings+int(units>>doublings), Buckets-1)
}

func startOf(bucket int) time.Duration {
	if bucket < 4 {
		return time.Duration(bucket) << unitShift
	}
	return time.Duration(4+bucket%4) << (bucket/4 - 1 + unitShift)
}

// A Histogram's counts may wrap around, which the difference between two readings survives.
type Histogram [Buckets]uint32

// isEmpty is far quicker than a loop, and most volumes only read or only write in any one second.
func (h *Histogram) isEmpty() bool { return *h == Histogram{} }

// Add adds another's counts.
func (h *Histogram) Add(other *Histogram) {
	if other.isEmpty() {
		return
	}
	for i, n := range other {
		h[i] += n
	}
}

// Subtract takes away an earlier reading.
func (h *Histogram) Subtract(earlier *Histogram) {
	for i, n := range earlier {
		h[i] -= n
	}
}

// Quantile is the time within which a share of the requests ended, or zero if there were none.
func (h *Histogram) Quantile(share float64) time.Duration {
	if h.isEmpty() {
		return 0
	}
	var total uint64
	for _, n := range h {
		total += uint64(n)
	}
	wanted := share * float64(total)
	for i, n := range h {
		if n == 0 {
			continue
		} else if wanted <= float64(n) {
			return startOf(i) + time.Duration(wanted/float64(n)*float64(startOf(i+1)-startOf(i)))
		}
		wanted -= float64(n)
	}
	return 0
}

// A Tally counts requests of one kind. Its owner keeps it under a lock.
type Tally struct {
	Count, Bytes int64
	Time         time.Duration
	Times        Histogram
}

// Note counts one request.
func (t *Tally) Note(bytes int, took time.Duration) {
	t.Count, t.Bytes, t.Time = t.Count+1, t.Bytes+int64(bytes), t.Time+took
	t.Times[Bucket(took)]++
}
