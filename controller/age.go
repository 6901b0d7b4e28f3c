package controller

import (
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const clockRecords Records[clock.Record] = "clock"

// loadClock follows loadScrub. An array that has kept no age yet may show there that its clock was once ahead.
func (a *Array) loadClock() error {
	var r clock.Record
	if a.scrub.Since.After(a.now()) {
		r.Last.Wall = a.scrub.Since
	}
	err := clockRecords.Each(a, func(_ string, saved clock.Record) error { r = saved; return nil })
	a.clock, a.clockSaved = clock.Resume(r, a.config.Now, a.config.Uptime), r
	return err
}

// recordClock belongs in every transaction that records an age. The caller holds changing.
func (a *Array) recordClock(t *engine.Txn) {
	a.clockSaved = a.clock.Record()
	clockRecords.put(t, soleRecord, a.clockSaved)
}

// ageSavePause is long unless something waits for the age, since any write sets an idle array's collector to work.
func (a *Array) ageSavePause() time.Duration {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if a.bin.len() > 0 || a.clock.Record().Jump != (clock.Jump{}) {
		return ageSaveInterval
	}
	return ageSaveIdle
}

// saveClock writes if the wall clock has jumped, or if so much of the age is unsaved.
func (a *Array) saveClock(unsaved time.Duration) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if r := a.clock.Record(); r.Jump != a.clockSaved.Jump || r.Last.Passed(a.clockSaved.Last.Age, unsaved) {
		_ = a.update(a.recordClock) // an array that takes no writes has its own alert, and a lost age only keeps data longer
	}
}

func clockAlerts(r clock.Record) []Alert {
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
	return []Alert{alert("clock_jumped", Warning, "the clock %s from %s to %s: check the machine's time, its time server and its battery%s; "+
		"no volume or snapshot is purged early and no scrub is put off; this alert ends once the array has run for %.0f hours without a jump",
		seen, j.From.Format(layout), j.To.Format(layout), caches, clock.Probation.Hours())}
}
