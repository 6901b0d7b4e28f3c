package chart

import (
	"math"
	"testing"
	"time"
)

func TestLinesBreakWhereNothingWasMeasured(t *testing.T) {
	a := Axis{From: time.Unix(0, 0), To: time.Unix(60, 0)}
	for _, second := range []int64{1, 2, 30, 31, 32, 33} {
		a.Times, a.Lengths = append(a.Times, time.Unix(second, 0)), append(a.Lengths, time.Second)
	}
	c := a.Chart("IOPS", CountScale, Series{Name: "Read", Values: []float64{0, 100, 50, 50, math.NaN(), 25}})
	if got, want := c.Series[0].Line, "M 10.0,100.0 20.0,0.0 h0M 300.0,50.0 310.0,50.0 h0M 330.0,75.0 h0"; got != want {
		t.Errorf("the line is %q, not %q", got, want)
	}
	if want := "1\tRead 0\n2\tRead 100\n30\tRead 50\n31\tRead 50\n32\n33\tRead 25\n"; c.Readings != want || c.Series[0].Now != "25" {
		t.Errorf("the readings are %q, and end with %s", c.Readings, c.Series[0].Now)
	}
}
