// Package clock tells how much time has surely passed, whatever the machine's date says.
//
// The wall clock may be wrong now, or may have been wrong when something was recorded, and at a start
// nothing tells a clock that is a year ahead from a year without power. So an array keeps its
// [Age]: the time for which it has run, by the monotonic clock. The age never runs ahead of the truth.
// It falls behind while the array is off, and by what a crash finds unsaved. Hence two rules:
//
//   - Destroy only when the age says that the delay has passed: [Reading.Passed].
//   - Do upkeep as soon as either clock says so: [Reading.Due].
//
// Whoever records an age must save the clock's [Record] in the same transaction. Otherwise a crash
// would leave that age in the future.
package clock

import (
	"sync"
	"time"
)

const (
	// Tolerance is how far the two clocks may part before that counts as a jump.
	Tolerance = time.Minute
	// LongOutage is the time between two runs beyond which a wrong clock is the likelier cause.
	LongOutage = 30 * 24 * time.Hour
	// Probation is how long the array must run after a jump before the new time is believed.
	Probation = 24 * time.Hour
	// noise is how far two readings may disagree merely because they take time.
	noise = time.Second
)

// An Age is how long an array has run, over all its starts. Zero is the first start that kept count, and
// so is a safe age for whatever was recorded before that. No Reading has it.
type Age time.Duration

// Add returns a later age.
func (a Age) Add(d time.Duration) Age { return a + Age(d) }

// Sub returns how long the array ran between two ages.
func (a Age) Sub(earlier Age) time.Duration { return time.Duration(a - earlier) }

// A Reading is one moment by both clocks.
type Reading struct {
	Wall time.Time `json:"wall"`
	Age  Age       `json:"age"`
}

// Passed reports whether a delay has surely passed since an age.
func (now Reading) Passed(since Age, delay time.Duration) bool { return now.Age.Sub(since) >= delay }

// When returns what the wall clock will show once a delay has surely passed, if the array keeps running.
// A short restart does not move the answer, which is then a little early.
func (now Reading) When(since Reading, delay time.Duration) time.Time {
	planned, expected := since.Wall.Add(delay), now.Wall.Add(since.Age.Add(delay).Sub(now.Age))
	if late := expected.Sub(planned); late > -noise && late < Tolerance {
		return planned
	}
	return expected.Truncate(time.Second)
}

// Due returns what the wall clock shows when either clock first says that an interval has passed.
func (now Reading) Due(since Reading, interval time.Duration) time.Time {
	byWall, byAge := since.Wall.Add(interval), now.When(since, interval)
	if byAge.Before(byWall) {
		return byAge
	}
	return byWall
}

// A Jump is a move of the wall clock that the age does not account for.
type Jump struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	Age  Age       `json:"age"`
	// AtStart says that it came between two runs, so that a jump forward may be a true outage.
	AtStart bool `json:"at_start,omitempty"`
}

// A Record is what a Clock needs to go on after a restart. The zero Record starts a new count.
type Record struct {
	Last Reading `json:"last"`
	// Jump is the latest, while it is on probation.
	Jump Jump `json:"jump,omitzero"`
	// Lead is how much the wall clock has gained on the age since LeadAge, outages included.
	Lead    time.Duration `json:"lead,omitempty"`
	LeadAge Age           `json:"lead_age,omitempty"`
}

// A Clock keeps an array's age, and watches the wall clock. It is safe for concurrent use.
type Clock struct {
	wall   func() time.Time
	uptime func() time.Duration

	mu     sync.Mutex
	record Record
	readAt time.Duration // the uptime of record.Last
}

// Resume goes on from a record. Uptime is a monotonic clock, with any origin.
func Resume(from Record, wall func() time.Time, uptime func() time.Duration) *Clock {
	c := &Clock{wall: wall, uptime: uptime, record: from}
	now, at := c.sample()
	if from.Last.Wall.IsZero() {
		c.record.Last.Wall = now
	}
	c.readAt = at
	c.record.advance(Reading{now, max(from.Last.Age, 1)}, true)
	return c
}

// sample reads again if the process was held up between the two clocks, which would look like a jump.
func (c *Clock) sample() (wall time.Time, uptime time.Duration) {
	for range 3 {
		before := c.uptime()
		if wall, uptime = c.wall().UTC(), c.uptime(); uptime-before < noise { // UTC drops the monotonic reading
			break
		}
	}
	return wall, uptime
}

func (r *Record) advance(now Reading, atStart bool) {
	expected := r.Last.Wall.Add(now.Age.Sub(r.Last.Age))
	r.Last = now
	if now.Passed(r.Jump.Age, Probation) {
		r.Jump = Jump{}
	}
	if now.Passed(r.LeadAge, Probation) {
		r.Lead, r.LeadAge = 0, 0
	}
	gain := now.Wall.Sub(expected)
	if gain.Abs() < noise {
		return
	}
	if gain < -Tolerance || gain > LongOutage || gain > Tolerance && !atStart {
		r.Jump = Jump{expected, now.Wall, now.Age, atStart}
	}
	if gain > r.Lead { // a lesser gain does not prolong the probation, or daily restarts would do so for ever
		r.LeadAge = now.Age
	}
	// Sub saturates, where adding the durations could overflow.
	r.Lead = max(0, now.Wall.Sub(expected.Add(-r.Lead)))
}

// Record reads both clocks, and returns what is to be saved.
func (c *Clock) Record() Record {
	c.mu.Lock()
	defer c.mu.Unlock()
	wall, at := c.sample()
	c.record.advance(Reading{wall, c.record.Last.Age.Add(at - c.readAt)}, false)
	c.readAt = at
	return c.record
}

// Read reads both clocks.
func (c *Clock) Read() Reading { return c.Record().Last }

// Earliest returns the wall clock's time without the gains that are on probation. It is for
// destroying what must expire at a date, and so cannot go by the age.
func (c *Clock) Earliest() time.Time {
	r := c.Record()
	return r.Last.Wall.Add(-r.Lead)
}
