package main

import (
	"slices"
	"time"
)

// A sample is the outcome of one run.
type sample struct {
	timings []timing // in order of finishing
	elapsed time.Duration
	cpu     time.Duration // the server's
}

// A timing is one command's.
type timing struct{ due, latency time.Duration }

func (s sample) rate() float64      { return float64(len(s.timings)) / s.elapsed.Seconds() }
func (s sample) cpuMicros() float64 { return s.cpu.Seconds() * 1e6 / float64(len(s.timings)) }
func (s sample) p99Millis() float64 { return s.millisAt(0.99) }

func (s sample) p999Millis() float64 { return s.millisAt(0.999) }

func (s sample) millisAt(quantile float64) float64 {
	latencies := make([]time.Duration, len(s.timings))
	for i, t := range s.timings {
		latencies[i] = t.latency
	}
	slices.Sort(latencies)
	return latencies[int(quantile*float64(len(latencies)-1))].Seconds() * 1e3
}

func (s sample) medianMillis() float64 { return s.millisAt(0.5) }

func (s sample) meanMillis() float64 {
	var total time.Duration
	for _, t := range s.timings {
		total += t.latency
	}
	return total.Seconds() * 1e3 / float64(len(s.timings))
}

// between returns the commands that fell due in a part of the run.
func (s sample) between(from, to time.Duration) sample {
	within := slices.DeleteFunc(slices.Clone(s.timings), func(t timing) bool { return t.due < from || t.due >= to })
	return sample{timings: within, elapsed: to - from}
}
