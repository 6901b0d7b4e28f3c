package schedules

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/refusal"
)

var (
	intervalForm  = regexp.MustCompile(`^(\d{1,6})? ?([a-zA-Z]+)$`)
	intervalUnits = []struct {
		length time.Duration
		names  string // the first is how it is written
	}{
		{7 * clock.Day, "w week weeks weekly"}, {clock.Day, "d day days daily"},
		{time.Hour, "h hr hrs hour hours hourly"}, {time.Minute, "m min mins minute minutes"},
	}
)

// parseInterval refuses a capital M, which may mean months.
func parseInterval(typed string) (time.Duration, error) {
	parts := intervalForm.FindStringSubmatch(strings.Join(strings.Fields(typed), " "))
	for _, unit := range intervalUnits {
		if parts == nil || parts[2] == "M" || !strings.Contains(" "+unit.names+" ", " "+strings.ToLower(parts[2])+" ") {
			continue
		}
		count, err := strconv.Atoi(parts[1])
		if err != nil { // it was left out
			count = 1
		}
		if count < 1 || count > int(MaxInterval/unit.length) {
			return 0, refusal.BadField("every", "the interval is from a minute to %d days", MaxInterval/clock.Day)
		}
		return time.Duration(count) * unit.length, nil
	}
	return 0, refusal.BadField("every", "%.40q is not a whole number of minutes, hours, days or weeks, such as 15m, 6h, 1d or 2w", typed)
}

func formatInterval(interval time.Duration) string {
	units := intervalUnits
	for interval%units[0].length != 0 {
		units = units[1:]
	}
	return fmt.Sprintf("%d%c", interval/units[0].length, units[0].names[0])
}

const timeOfDay = "15:04"

func parseTimeOfDay(typed string) (time.Duration, error) {
	at, err := time.Parse(timeOfDay, strings.TrimSpace(typed))
	if err != nil {
		return 0, refusal.BadField("at", "%.40q is not a time of day in UTC, such as 02:30 or 23:00", typed)
	}
	return at.Sub(at.Truncate(clock.Day)), nil
}
