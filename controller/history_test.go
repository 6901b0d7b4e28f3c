package controller

import (
	"math"
	"testing"
	"time"
)

func TestHistoryGivesMeansAndIsBounded(t *testing.T) {
	var h history
	var total Traffic
	for second := range 8 * 24 * 3600 {
		if second%2 == 0 {
			total = total.plus(Traffic{Reads: 200, ReadBytes: 200 << 12, ReadSeconds: 50})
		}
		h.note(time.Unix(int64(second), 0), total, 40)
	}
	for _, span := range spans[1:] {
		got, err := h.over(span.name)
		if err != nil || len(got.Samples) != span.steps {
			t.Fatalf("%s: %d samples, %v", span.name, len(got.Samples), err)
		}
		if last := got.Samples[span.steps-1]; last.Rates != (Rates{ReadIOPS: 100, ReadBandwidth: 100 << 12, ReadLatency: 0.25}) || last.UtilisationPercent != 40 {
			t.Errorf("%s: %+v", span.name, last)
		}
	}
}

func TestTrafficAndSavingsAreCounted(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"a", "b", "c"} {
		r.create(name, testData)
		r.fill(name, 1)
	}
	r.holds("a", 1)
	r.ok(r.a().DeleteVolume("c", true))
	r.finish(r.Collect(false))
	a, err := r.a().Volume("a")
	r.ok(err)
	s := r.Status()
	if got := a.Traffic; got.Reads != 1 || got.WriteBytes != testData || got.WriteSeconds <= 0 || s.Traffic.Writes != 3 {
		t.Errorf("the volume has %+v, and the array %+v", got, s.Traffic)
	}
	if got := s.Savings; math.Abs(got.DeduplicationRatio-2) > 0.1 || got.CompressionRatio < 1.5 ||
		got.DeduplicationBytes+got.CompressionBytes != s.WrittenBytes-s.StoredBytes ||
		math.Abs(got.DeduplicationRatio*got.CompressionRatio-s.ReductionRatio) > 1e-9 {
		t.Errorf("%+v", s)
	}
}
