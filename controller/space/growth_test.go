package space

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const tib = 1 << 40

// live notes the space of an array of 8 PiB at each hour of so many days.
func live(days int64, stored func(hour int64) int64) (g *recorder, now clock.Reading, s Space) {
	g = &recorder{}
	for hour := range 24*days + 1 {
		now = clock.Reading{Wall: time.Unix(1800000000+3600*hour, 0), Age: clock.Age(hour) * clock.Age(time.Hour)}
		s = Space{UsableBytes: 8192 * tib, StoredBytes: stored(hour), FreeBytes: 8192*tib - stored(hour), Split: Split{SnapshotsBytes: stored(hour)}}
		g.note(now, s)
	}
	return g, now, s
}

func TestFiveYearsKeepOneInASmallRecord(t *testing.T) {
	g, now, s := live(5*365, func(int64) int64 { return 8000 * tib })
	record, err := json.Marshal(g.record)
	days := now.Wall.Sub(g.history(now, s).Points[0].At) / clock.Day
	if err != nil || len(record) > engine.MaxValueSize*3/4 || days < 365 || days > 370 {
		t.Errorf("%d days take %d bytes: %v", days, len(record), err)
	}
}

func TestTheForecastIsOfTheTrend(t *testing.T) {
	const days = 100
	for name, c := range map[string]struct {
		stored            func(hour int64) int64
		tibADay, daysLeft int64
	}{
		"steady growth":         {func(hour int64) int64 { return hour * tib }, 24, (8192 - 24*days) / 24},
		"a migration yesterday": {func(hour int64) int64 { return hour / (24 * (days - 1)) * 4000 * tib }, 0, 0},
		"growth that has ended": {func(hour int64) int64 { return min(hour, 24*60) * tib }, 0, 0},
		"shrinking":             {func(hour int64) int64 { return (4000 - hour) * tib }, -24, 0},
		"too slow to matter":    {func(hour int64) int64 { return hour * tib / 24 }, 1, 0},
	} {
		g, now, s := live(days, c.stored)
		f := g.forecast(now, s)
		if miss := *f.GrowthBytesPerDay - c.tibADay*tib; max(miss, -miss) > tib/100 || f.FullAt.IsZero() != (c.daysLeft == 0) ||
			c.daysLeft > 0 && int64(f.FullAt.Sub(now.Wall)/clock.Day) != c.daysLeft {
			t.Errorf("%s: %d bytes a day, and full at %v", name, *f.GrowthBytesPerDay, f.FullAt)
		}
	}
}
