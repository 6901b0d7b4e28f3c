// Package stats holds the timings of a run, and works out rates, latencies and medians from them.
package stats

import (
	"fmt"
	"slices"
	"time"
)

// A Sample is the outcome of one run.
type Sample struct {
	Timings []Timing // in order of finishing
	Elapsed time.Duration
	CPU     time.Duration // the server's
	Bytes   Bytes
}

// Bytes says what an array made of a run's writes. A figure that is not known is zero.
type Bytes struct {
	// Reduction is the hosts' bytes for each one stored, and Amplification the drives' bytes for each of the hosts'.
	Reduction, Amplification float64
}

// A Timing is one command's.
type Timing struct{ Due, Latency time.Duration }

func (s Sample) Rate() float64      { return float64(len(s.Timings)) / s.Elapsed.Seconds() }
func (s Sample) CPUMicros() float64 { return s.CPU.Seconds() * 1e6 / float64(len(s.Timings)) }
func (s Sample) P99Millis() float64 { return s.MillisAt(0.99) }

func (s Sample) P999Millis() float64 { return s.MillisAt(0.999) }

func (s Sample) MillisAt(quantile float64) float64 {
	latencies := make([]time.Duration, len(s.Timings))
	for i, t := range s.Timings {
		latencies[i] = t.Latency
	}
	slices.Sort(latencies)
	return latencies[int(quantile*float64(len(latencies)-1))].Seconds() * 1e3
}

func (s Sample) MedianMillis() float64 { return s.MillisAt(0.5) }

func (s Sample) MeanMillis() float64 {
	var total time.Duration
	for _, t := range s.Timings {
		total += t.Latency
	}
	return total.Seconds() * 1e3 / float64(len(s.Timings))
}

// Between returns the commands that fell due in a part of the run.
func (s Sample) Between(from, to time.Duration) Sample {
	within := slices.DeleteFunc(slices.Clone(s.Timings), func(t Timing) bool { return t.Due < from || t.Due >= to })
	return Sample{Timings: within, Elapsed: to - from}
}

// SteadyRate counts from the first command that finished in a part of the run to the last.
func (s Sample) SteadyRate(from, to time.Duration) (float64, error) {
	var ends []time.Duration
	for _, t := range s.Timings {
		if end := t.Due + t.Latency; from <= end && end <= to {
			ends = append(ends, end)
		}
	}
	if len(ends) < 2 {
		return 0, fmt.Errorf("%d commands finished in %v; raise --duration", len(ends), to-from)
	}
	return float64(len(ends)-1) / (ends[len(ends)-1] - ends[0]).Seconds(), nil
}

func Median[T any](samples []T, of func(T) float64) float64 {
	values := make([]float64, len(samples))
	for i, s := range samples {
		values[i] = of(s)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
