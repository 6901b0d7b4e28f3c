package catalog

import (
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The most of the array's age that is lost by a crash while something waits for it, by any other crash, and by a stop.
const ageSaveInterval, ageSaveIdle, ageSaveAtClose = time.Hour, clock.Day, time.Minute

const clockRecords Records[clock.Record] = "clock"

func (c *Catalog) loadClock(latest time.Time) error {
	if latest.After(c.Time.Stamp()) {
		c.clockSaved.Last.Wall = latest
	}
	err := clockRecords.Load(c, &c.clockSaved)
	c.Clock = clock.Resume(c.clockSaved, c.Time.Now, c.Time.Uptime)
	return err
}

// UpdateWithAge is Update for records that hold an age, which a crash must not leave in the future. It comes after BeginChange.
func (c *Catalog) UpdateWithAge(record func(*engine.Txn)) error {
	return c.Update(func(t *engine.Txn) {
		record(t)
		c.clockSaved = c.Clock.Record()
		clockRecords.Put(t, Sole, c.clockSaved)
	})
}

// SaveAge is a chore. It seldom writes unless something waits for the age, since any write sets an idle array's collector to work.
func (c *Catalog) SaveAge(awaited bool) {
	if awaited || c.Clock.Record().Jump != (clock.Jump{}) {
		c.saveClock(ageSaveInterval)
	} else {
		c.saveClock(ageSaveIdle)
	}
}

// SaveAgeAtStop comes before the engine closes.
func (c *Catalog) SaveAgeAtStop() { c.saveClock(ageSaveAtClose) }

// saveClock writes if the wall clock has jumped, or if so much of the age is unsaved.
func (c *Catalog) saveClock(unsaved time.Duration) {
	c.BeginChange()
	defer c.EndChange()
	if r := c.Clock.Record(); r.Jump != c.clockSaved.Jump || r.Last.Passed(c.clockSaved.Last.Age, unsaved) {
		_ = c.UpdateWithAge(func(*engine.Txn) {}) // an array that takes no writes has its own alert, and a lost age only keeps data longer
	}
}

func clockAlerts(r clock.Record) []alert.Alert {
	const layout = "2006-01-02 15:04 UTC"
	j, seen, caches := r.Jump, "jumped forward", ""
	switch {
	case j == clock.Jump{}:
		return nil
	case j.To.Before(j.From):
		seen, caches = "went back", ", and flush any cache whose items must not expire late"
	case j.AtStart:
		seen = "says that the array was off"
	}
	return []alert.Alert{alert.New("clock_jumped", alert.Warning, "the clock %s from %s to %s: check the machine's time, its time server and its battery%s; "+
		"no volume or snapshot is purged early and no scrub is put off; this alert ends once the array has run for %.0f hours without a jump",
		seen, j.From.Format(layout), j.To.Format(layout), caches, clock.Probation.Hours())}
}
