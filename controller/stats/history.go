package stats

import (
	"context"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// spans are the periods that history covers, each at its own step.
var spans = [...]struct {
	name        string
	step, steps int // the first in seconds
}{{"5m", 1, 300}, {"1h", 10, 360}, {"24h", 300, 288}, {"7d", 1800, 336}}

// History is the array's traffic over one span. It starts afresh with the controller.
type History struct {
	Span        string   `json:"span" enum:"5m,1h,24h,7d"`
	StepSeconds int      `json:"step_seconds"`
	Samples     []Sample `json:"samples" nullable:"false" doc:"Oldest first."`
}

// A Sample is the means over one step.
type Sample struct {
	At time.Time `json:"at" doc:"The end of the step."`
	Rates
	UtilisationPercent float64 `json:"utilisation_percent" doc:"What the switch compares with its thresholds."`
}

// A reading is of counts that only rise, so any two give the means between them.
type reading struct {
	at          time.Time
	traffic     Traffic
	utilisation float64 // summed over all readings
}

// A Recorder keeps the readings from which History is worked out. Its zero value is empty.
type Recorder struct {
	mu          sync.Mutex
	taken       int
	utilisation float64
	readings    [len(spans)][]reading
}

// Run takes a reading every second, until ctx ends.
func (h *Recorder) Run(ctx context.Context, read func() (_ Traffic, utilisation float64)) {
	for ticks := time.Tick(time.Second); ; {
		traffic, utilisation := read()
		h.note(time.Now(), traffic, utilisation)
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
	}
}

func (h *Recorder) note(at time.Time, traffic Traffic, utilisation float64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.utilisation += utilisation
	for i, span := range spans {
		if kept := h.readings[i]; h.taken%span.step == 0 {
			h.readings[i] = append(kept[max(0, len(kept)-span.steps):], reading{at, traffic, h.utilisation})
		}
	}
	h.taken++
}

// Over returns the samples of a span: "5m" by the second, "1h", "24h" or "7d".
func (h *Recorder) Over(name string) (History, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i, span := range spans {
		if span.name != name {
			continue
		}
		answer, readings := History{name, span.step, []Sample{}}, h.readings[i]
		for n := 1; n < len(readings); n++ {
			before, after := readings[n-1], readings[n]
			answer.Samples = append(answer.Samples, Sample{
				after.at.UTC().Truncate(time.Second), after.traffic.Since(before.traffic, after.at.Sub(before.at)),
				(after.utilisation - before.utilisation) / float64(span.step),
			})
		}
		return answer, nil
	}
	return History{}, refusal.New(refusal.Invalid, "the span is 5m, 1h, 24h or 7d")
}
