package stats

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/datapath/latency"
)

// A meter is retired after so many drains that found nothing. It is dropped after so many more, by when
// any command that had picked it has long been counted.
const retireAfter, dropAfter = 600, 60

// A Pair is a volume and a host. Either is zero where a meter counts all that the other does.
type Pair struct{ Volume, Host catalog.ID }

// Times are how long reads and writes took, by Direction.
type Times [2]latency.Histogram

// A Ledger has the counts of all hosts' commands.
//
// A command is counted once, in the meter of its host and its volume, which no other host or volume
// touches. The figures of volumes, hosts and the array are sums that their readers work out. Counting
// each of those directly would have every core write to the same cache lines.
//
// A meter takes about a kilobyte, so only the pairs in use have one, up to a limit. A pair beyond
// it counts in a meter of its volume's and one of its host's, and so all sums stay right.
type Ledger struct {
	mu       sync.RWMutex
	maxPairs int
	inUse    map[Pair]*meter
	// accounts has one for each volume and each host, and for the array under the zero Pair.
	accounts map[Pair]*account
	meters   []*meter
}

// An account is a sum of meters.
type account struct {
	meters  []*meter
	dropped Traffic
}

// NewLedger has room for no pair until LimitPairs.
func NewLedger() *Ledger {
	return &Ledger{inUse: map[Pair]*meter{}, accounts: map[Pair]*account{}}
}

// LimitPairs says how many pairs may have meters of their own.
func (l *Ledger) LimitPairs(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.maxPairs = n
}

// Flow returns a counter of commands. The host may be zero, for nobody's.
func (l *Ledger) Flow(p Pair) *Flow { return &Flow{ledger: l, pair: p} }

// Sums lists what a pair's commands add to: its volume, the array and its host.
func (p Pair) Sums() []Pair {
	sums := make([]Pair, 0, 3)
	if p.Volume != 0 {
		sums = append(sums, Pair{Volume: p.Volume}, Pair{})
	}
	if p.Host != 0 {
		sums = append(sums, Pair{Host: p.Host})
	}
	return sums
}

func (l *Ledger) open(p Pair) *route {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p.Host == 0 || l.inUse[p] != nil || len(l.inUse) < l.maxPairs {
		return &route{l.meterOf(p).plug}
	}
	return &route{l.meterOf(Pair{Volume: p.Volume}).plug, l.meterOf(Pair{Host: p.Host}).plug}
}

func (l *Ledger) meterOf(p Pair) *meter {
	if m := l.inUse[p]; m != nil {
		return m
	}
	m := &meter{pair: p, plug: new(atomic.Pointer[meter])}
	m.plug.Store(m)
	l.inUse[p], l.meters = m, append(l.meters, m)
	for _, sum := range p.Sums() {
		if l.accounts[sum] == nil {
			l.accounts[sum] = &account{}
		}
		l.accounts[sum].meters = append(l.accounts[sum].meters, m)
	}
	return m
}

// Volume returns a volume's counts, and Host a host's.
func (l *Ledger) Volume(id catalog.ID) Traffic { return l.sum(Pair{Volume: id}) }
func (l *Ledger) Host(id catalog.ID) Traffic   { return l.sum(Pair{Host: id}) }

// Total is over all volumes, past and present.
func (l *Ledger) Total() Traffic { return l.sum(Pair{}) }

func (l *Ledger) sum(of Pair) Traffic {
	l.mu.RLock()
	defer l.mu.RUnlock()
	a := l.accounts[of]
	if a == nil {
		return Traffic{}
	}
	sum := a.dropped
	for _, m := range a.meters {
		sum = sum.Plus(m.read())
	}
	return sum
}

// Forget drops the counts of a volume, or of a host, that is gone for good. The other's keep its share.
func (l *Ledger) Forget(gone Pair) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.accounts, gone)
}

// Drain visits what each meter has counted since the last call, if anything. It is called once a
// second, by one goroutine at a time, and the times are valid only during the visit.
func (l *Ledger) Drain(visit func(Pair, Traffic, *Times)) {
	l.mu.RLock()
	meters := slices.Clone(l.meters)
	l.mu.RUnlock()
	var times Times
	for _, m := range meters {
		now := m.read()
		if now == m.drained {
			l.rest(m)
			continue
		}
		for d := range times {
			m.tallies[d].drainTimes(&times[d])
		}
		visit(m.pair, now.Minus(m.drained), &times)
		if m.drained = now; m.plug.Load() != nil {
			m.rests = 0
		}
	}
}

func (l *Ledger) rest(m *meter) {
	if m.rests++; m.rests != retireAfter && m.rests != retireAfter+dropAfter {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if m.plug.Swap(nil) != nil {
		delete(l.inUse, m.pair)
		return
	}
	l.meters = without(l.meters, m)
	for _, sum := range m.pair.Sums() {
		if a := l.accounts[sum]; a != nil {
			a.meters, a.dropped = without(a.meters, m), a.dropped.Plus(m.read())
		}
	}
}

func without(meters []*meter, m *meter) []*meter {
	return slices.DeleteFunc(meters, func(other *meter) bool { return other == m })
}
