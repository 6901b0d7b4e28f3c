package stats

import (
	"testing"
	"time"
)

func TestHistoryGivesMeansAndIsBounded(t *testing.T) {
	var h Recorder
	var total Traffic
	for second := range 8 * 24 * 3600 {
		if second%2 == 0 {
			total = total.Plus(Traffic{Reads: 200, ReadBytes: 200 << 12, ReadSeconds: 50})
		}
		h.note(time.Unix(int64(second), 0), total, 40)
	}
	for _, span := range spans[1:] {
		got, err := h.Over(span.name)
		if err != nil || len(got.Samples) != span.steps {
			t.Fatalf("%s: %d samples, %v", span.name, len(got.Samples), err)
		}
		if last := got.Samples[span.steps-1]; last.Rates != (Rates{ReadIOPS: 100, ReadBandwidth: 100 << 12, ReadLatency: 0.25}) || last.UtilisationPercent != 40 {
			t.Errorf("%s: %+v", span.name, last)
		}
	}
}
