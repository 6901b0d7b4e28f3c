package chart

import (
	"math"

	"github.com/basalt-storage/basalt/ui/format"
)

// A Scale chooses the top of an axis for the highest value, and spells values.
type Scale struct {
	top   func(highest float64) float64
	spell func(float64) string
}

var (
	CountScale   = Scale{func(x float64) float64 { return roundUp(max(x, 10)) }, format.Figure}
	SecondsScale = Scale{func(x float64) float64 { return roundUp(max(x, 1e-4)) }, spellLatency}
	PercentScale = Scale{func(float64) float64 { return 100 }, func(x float64) string { return format.Percent(x / 100) }}
	// BytesScale is for bytes a second, and SizeScale for bytes.
	BytesScale = Scale{roundUpBytes, format.Rate}
	SizeScale  = Scale{roundUpBytes, func(x float64) string { return format.Bytes(int64(x)) }}
)

// spellLatency takes zero to mean that there was no request to time.
func spellLatency(seconds float64) string {
	if seconds == 0 {
		return "–"
	}
	return format.Seconds(seconds)
}

// roundUp gives a number whose half is round too.
func roundUp(x float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(x)))
	for _, step := range []float64{1, 2, 3, 4, 6, 8} {
		if x <= step*power {
			return step * power
		}
	}
	return 10 * power
}

func roundUpBytes(x float64) float64 { return math.Exp2(math.Ceil(math.Log2(max(x, 1<<20)))) }
