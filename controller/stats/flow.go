package stats

import (
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/latency"
)

// A Direction is that of a command.
type Direction uint8

// The directions.
const (
	Read Direction = iota
	Write
)

// A Flow counts one host's commands to one volume. It is small, and has no meter until it is used,
// because a group's hosts and its volumes multiply.
type Flow struct {
	ledger *Ledger
	pair   Pair
	route  atomic.Pointer[route]
	// held is a wait that has yet to be counted: see HeldFor.
	held atomic.Int64
}

// A route leads to the meters that count a flow. The second is nil unless the ledger had no room for the
// pair's own. It leads through their plugs, so that a flow at rest does not keep a retired meter in memory.
type route [2]*atomic.Pointer[meter]

// meters takes a lock only at the first command, and at the first after a long rest.
func (f *Flow) meters() (first, second *meter) {
	for r := f.route.Load(); ; f.route.Store(r) {
		if r != nil {
			if first = r[0].Load(); r[1] != nil {
				second = r[1].Load()
			}
			if first != nil && (r[1] == nil || second != nil) {
				return first, second
			}
		}
		r, second = f.ledger.open(f.pair), nil
	}
}

// HeldFor returns the flow for one command that a limit makes wait. The wait is added to the first
// thing that it counts, since a command may be carried out in pieces.
func (f *Flow) HeldFor(wait time.Duration) *Flow {
	held := &Flow{ledger: f.ledger, pair: f.pair}
	f.meters()
	held.route.Store(f.route.Load())
	held.held.Store(int64(max(wait, 0)))
	return held
}

// Count counts a command that began at an uptime, and ends now.
func (f *Flow) Count(d Direction, bytes int, began time.Duration) {
	var held time.Duration
	if f.held.Load() != 0 {
		held = time.Duration(f.held.Swap(0))
	}
	took := clock.Uptime() - began + held
	first, second := f.meters()
	if first.tallies[d].add(bytes, took, held); second != nil {
		second.tallies[d].add(bytes, took, held)
	}
}

// CountBytes counts the data of a command that Count will count without it.
func (f *Flow) CountBytes(d Direction, bytes int) {
	first, second := f.meters()
	if first.tallies[d].bytes.Add(int64(bytes)); second != nil {
		second.tallies[d].bytes.Add(int64(bytes))
	}
}

type meter struct {
	pair Pair
	// plug points back to the meter, until that is retired.
	plug    *atomic.Pointer[meter]
	tallies [2]tally

	// Only Drain uses these.
	drained Traffic
	rests   int // the drains in a row that found nothing
}

// A tally's counts only rise, but for times, which Drain empties.
type tally struct {
	count, bytes, time, held atomic.Int64
	times                    [latency.Buckets]atomic.Uint32
}

func (t *tally) add(bytes int, took, held time.Duration) {
	if held != 0 {
		t.held.Add(int64(held))
	}
	t.times[latency.Bucket(took)].Add(1)
	t.time.Add(int64(took))
	t.bytes.Add(int64(bytes))
	t.count.Add(1)
}

func (t *tally) drainTimes(into *latency.Histogram) {
	for i := range t.times {
		if into[i] = t.times[i].Load(); into[i] != 0 {
			into[i] = t.times[i].Swap(0)
		}
	}
}

func (m *meter) read() Traffic {
	r, w := &m.tallies[Read], &m.tallies[Write]
	seconds := func(t *atomic.Int64) float64 { return time.Duration(t.Load()).Seconds() }
	return Traffic{r.count.Load(), w.count.Load(), r.bytes.Load(), w.bytes.Load(), seconds(&r.time), seconds(&w.time), seconds(&r.held), seconds(&w.held)}
}
