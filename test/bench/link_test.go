package main

import (
	"slices"
	"testing"
	"time"
)

func TestPacketsQueueForTheWireAndThenTakeItsDelay(t *testing.T) {
	w := wire{bytesPerSecond: 1e6}
	w.delay.Store(int64(16 * time.Millisecond))
	var l lane
	var start time.Time
	for _, sent := range []time.Duration{0, 0, 10 * time.Millisecond} {
		l.accept(make([]byte, 1000), &w, start.Add(sent))
	}
	var arrivals []int64
	for _, p := range l.packets {
		arrivals = append(arrivals, p.due.Sub(start).Milliseconds())
	}
	if want := []int64{17, 18, 27}; !slices.Equal(arrivals, want) {
		t.Errorf("packets arrive at %v ms, want %v", arrivals, want)
	}
}

func TestSteadyRateLeavesOutBothEnds(t *testing.T) {
	var run sample
	for _, end := range []int{900, 1100, 1350, 1600, 2001, 2002} {
		run.timings = append(run.timings, timing{latency: time.Duration(end) * time.Millisecond})
	}
	if rate, err := run.steadyRate(time.Second, 2*time.Second); rate != 4 || err != nil {
		t.Errorf("got %v a second, %v; want 4", rate, err)
	}
	if _, err := run.steadyRate(0, time.Second); err == nil {
		t.Error("one command gave a rate")
	}
}
