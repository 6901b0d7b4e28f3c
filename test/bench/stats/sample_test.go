package stats

import (
	"testing"
	"time"
)

func TestSteadyRateLeavesOutBothEnds(t *testing.T) {
	var run Sample
	for _, end := range []int{900, 1100, 1350, 1600, 2001, 2002} {
		run.Timings = append(run.Timings, Timing{Latency: time.Duration(end) * time.Millisecond})
	}
	if rate, err := run.SteadyRate(time.Second, 2*time.Second); rate != 4 || err != nil {
		t.Errorf("got %v a second, %v; want 4", rate, err)
	}
	if _, err := run.SteadyRate(0, time.Second); err == nil {
		t.Error("one command gave a rate")
	}
}
