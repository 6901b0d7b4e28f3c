package workload

// A tier is the history at one length of step. The order of the tiers and their sizes are on the drives.
type tier int

const (
	bySecond tier = iota
	byTenSeconds
	byMinute // the first that is stored
	byFiveMinutes
	byHalfHour
	byTwoHours
	byDay
	byMonth
	tierCount
)

const minute, hour, day = 60, 3600, 86400

var tiers = [tierCount]struct {
	// seconds is the length of a step. Kept is enough of them for a span, and for one more that has begun.
	seconds, kept int64
	// detailed is how many of the frames in memory keep more than the hardware.
	detailed int
}{
	bySecond:      {1, 301, 8},
	byTenSeconds:  {10, 361, 31},
	byMinute:      {minute, 61, 16},
	byFiveMinutes: {5 * minute, 289, 4},
	byHalfHour:    {30 * minute, 337, 2},
	byTwoHours:    {2 * hour, 361, 2},
	byDay:         {day, 366, 2},
	byMonth:       {30 * day, 14, 2},
}

func (t tier) isStored() bool { return t >= byMinute }

// stepAt takes Unix seconds.
func (t tier) stepAt(second int64) int64 { return second / tiers[t].seconds }

func (t tier) startOf(step int64) int64 { return step * tiers[t].seconds }

// window is the tier whose window feeds this one.
func (t tier) window() tier { return min(t, byMinute) }

// unsaved is the frames of a tier that are not on the drives, in the order in which they came.
type unsaved []frame

func (u unsaved) with(f frame, t tier, limit int) unsaved {
	if last := len(u) - 1; last >= 0 && u[last].step == f.step {
		u[last] = u[last].plus(f).within(limit)
		return u
	}
	u = append(u[max(0, len(u)+1-int(tiers[t].kept)):], f)
	if old := len(u) - 1 - tiers[t].detailed; old >= 0 {
		u[old] = u[old].hardware()
	}
	return u
}
