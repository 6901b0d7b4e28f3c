package space

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
)

const (
	// The trend is that of the last trendWindow for which the array has run, once there is minTrend of it.
	trendWindow, minTrend = 30 * clock.Day, 3 * time.Hour
	// trendPoints are spread evenly over that time, so that the last two days count no more than any others.
	trendPoints = 30
	// horizon is as far as a forecast looks.
	horizon = 10 * 365 * clock.Day
)

// Forecast carries on the recent growth.
type Forecast struct {
	GrowthBytesPerDay *int64    `json:"growth_bytes_per_day,omitempty" doc:"The trend of stored_bytes over the last 30 days. It is absent for the first three hours."`
	FullAt            time.Time `json:"full_at,omitzero" doc:"When stored_bytes reaches usable_bytes at that rate. It is absent unless that is within ten years."`
}

func (g *recorder) forecast(now clock.Reading, s Space) (f Forecast) {
	perSecond, known := trend(g.upTo(now, s))
	if !known {
		return f
	}
	f.GrowthBytesPerDay = new(int64(perSecond * clock.Day.Seconds()))
	if left := float64(s.FreeBytes) / perSecond; *f.GrowthBytesPerDay > 0 && left <= horizon.Seconds() {
		f.FullAt = now.Wall.Add(time.Duration(left * float64(time.Second))).Truncate(time.Second)
	}
	return f
}

// trend is the median of the slopes between all pairs of points (Theil and Sen). Unlike a line of
// least squares, it does not take a recent migration or purge for a rate.
func trend(points []point) (bytesPerSecond float64, known bool) {
	now := points[len(points)-1].Age
	points = slices.DeleteFunc(points, func(p point) bool { return now-p.Age > seconds(trendWindow) })
	span := now - points[0].Age
	if span < seconds(minTrend) {
		return 0, false
	}
	var chosen []point
	var slopes []float64
	for _, p := range slices.Backward(points) {
		if len(chosen) > 0 && chosen[len(chosen)-1].Age-p.Age < span/(trendPoints+1) {
			continue
		}
		for _, later := range chosen {
			slopes = append(slopes, float64(later.Stored-p.Stored)/float64(later.Age-p.Age))
		}
		chosen = append(chosen, p)
	}
	slices.Sort(slopes)
	return slopes[len(slopes)/2], true
}
