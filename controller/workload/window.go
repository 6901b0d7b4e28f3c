package workload

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/stats"
)

// A window is a step that is still being measured. It keeps how long each command took, which a frame does not.
type window struct {
	// start is in Unix seconds.
	start         int64
	seconds, busy float64
	counts        map[subject]*count
}

type count struct {
	traffic stats.Traffic
	times   *stats.Times // nil for a pair, of which there are too many
}

func (w *window) add(s subject, traffic stats.Traffic, times *stats.Times) {
	c := w.counts[s]
	if c == nil {
		if c = new(count); s.kind != ofPair {
			c.times = new(stats.Times)
		}
		if w.counts == nil {
			w.counts = map[subject]*count{}
		}
		w.counts[s] = c
	}
	if c.traffic = c.traffic.Plus(traffic); c.times != nil {
		for d := range times {
			c.times[d].Add(&times[d])
		}
	}
}

// addMeter counts a meter's news for all that it is a part of.
func (w *window) addMeter(p stats.Pair, traffic stats.Traffic, times *stats.Times) {
	if p.Volume != 0 && p.Host != 0 {
		w.add(subjectOf(p), traffic, nil)
	}
	for _, sum := range p.Sums() {
		w.add(subjectOf(sum), traffic, times)
	}
}

func (w *window) addWindow(o *window) {
	w.seconds, w.busy = w.seconds+o.seconds, w.busy+o.busy
	for s, c := range o.counts {
		w.add(s, c.traffic, c.times)
	}
}

// frame has one subject, or all if only is nil. It has no step yet.
func (w *window) frame(only *subject) frame {
	f := frame{seconds: float32(w.seconds), busy: float32(w.busy)}
	if only != nil {
		if c := w.counts[*only]; c != nil {
			f.entries = []entry{c.entry(*only)}
		}
		return f
	}
	f.entries = make([]entry, 0, len(w.counts))
	for s, c := range w.counts {
		f.entries = append(f.entries, c.entry(s))
	}
	slices.SortFunc(f.entries, compareEntries)
	return f
}

func (c *count) entry(s subject) entry {
	p99 := func(d stats.Direction) float32 {
		if c.times == nil {
			return 0
		}
		return float32(c.times[d].Quantile(0.99).Seconds())
	}
	t := c.traffic
	return entry{
		s,
		total{float32(t.Reads), float32(t.ReadBytes), float32(t.ReadSeconds), float32(t.ReadHeldSeconds), p99(stats.Read)},
		total{float32(t.Writes), float32(t.WriteBytes), float32(t.WriteSeconds), float32(t.WriteHeldSeconds), p99(stats.Write)},
	}
}
