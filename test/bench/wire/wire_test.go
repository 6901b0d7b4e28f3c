package wire

import (
	"slices"
	"testing"
	"time"
)

func TestPacketsQueueForTheWireAndThenTakeItsDelay(t *testing.T) {
	w := Wire{BytesPerSecond: 1e6}
	w.Delay.Store(int64(16 * time.Millisecond))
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
