package clock

import "time"

// Day is by the monotonic clock, and so always as long.
const Day = 24 * time.Hour

// A Source is the machine's two clocks. A test lets time pass by moving both, and sets the date by moving Now alone.
type Source struct {
	// Now is the wall clock, which may jump.
	Now func() time.Time
	// Uptime is the monotonic clock, which is never negative.
	Uptime func() time.Duration
}

// Stamp is the time to show. What is to happen after a delay goes by a Clock, or within one run by Uptime.
func (s Source) Stamp() time.Time { return s.Now().UTC().Truncate(time.Second) }

var started = time.Now()

// Uptime is the process's. It reads one clock, where time.Now reads two.
func Uptime() time.Duration { return time.Since(started) }
