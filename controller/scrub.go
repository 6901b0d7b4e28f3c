package controller

import (
	"errors"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// ScrubResult is what a finished scrub found.
type ScrubResult struct {
	FinishedAt time.Time `json:"finished_at"`
	Blocks     int64     `json:"blocks" doc:"How many were verified."`
	Repaired   int64     `json:"repaired" doc:"Damage that was mended from parity."`
	Unrepaired int64     `json:"unrepaired" doc:"Damage that parity covers, but that could not be rewritten."`
	Lost       int64     `json:"lost" doc:"Damage beyond parity. Reads of it fail."`
	Problem    string    `json:"problem,omitempty" doc:"The first thing that is still wrong, if any is."`
}

const scrubRecords Records[scrubRecord] = "scrub"

// The schedule counts from a time on the drives, so that restarts never put a scrub off, and from
// the age at that time, so that a wrong clock never does.
type scrubRecord struct {
	IntervalHours int          `json:"interval_hours"`
	Since         time.Time    `json:"since"`
	SinceAge      clock.Age    `json:"since_age,omitempty"`
	Last          *ScrubResult `json:"last,omitempty"`
	// OnlyLosses says that the last scrub's one problem was lost blocks, and Healed that those have since gone.
	OnlyLosses bool `json:"only_losses,omitempty"`
	Healed     bool `json:"healed,omitempty"`
	// CancelledAt is set if a scrub has been cancelled since the last one ended.
	CancelledAt *clock.Reading `json:"cancelled_at,omitempty"`
}

// due is zero if the schedule is off.
func (r scrubRecord) due(now clock.Reading) time.Time {
	if r.IntervalHours == 0 {
		return time.Time{}
	}
	interval := time.Duration(r.IntervalHours) * time.Hour
	due := now.Due(clock.Reading{Wall: r.Since, Age: r.SinceAge}, interval)
	if r.CancelledAt != nil {
		if rested := now.Due(*r.CancelledAt, min(interval, scrubRespite)); rested.After(due) {
			return rested
		}
	}
	return due
}

func (a *Array) loadScrub() error {
	err := scrubRecords.Each(a, func(_ string, r scrubRecord) error { a.scrub = r; return nil })
	if err != nil || !a.scrub.Since.IsZero() {
		return err
	}
	a.scrub = scrubRecord{IntervalHours: DefaultScrubHours, Since: a.now()}
	if err := scrubRecords.Save(a, soleRecord, a.scrub); err != nil {
		a.config.Log.Warn("cannot record the scrub schedule", "error", err) // a read-only array must still come up
	}
	return nil
}

func (a *Array) scrubState() scrubRecord {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.scrub
}

// noteScrub shows a result before recording it, unlike other changes: the array that cannot
// take the record is the one whose damage must raise an alert.
func (a *Array) noteScrub(result *ScrubResult, onlyLosses bool) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	a.mu.Lock()
	a.scrub.Since, a.scrub.SinceAge, a.scrub.Last = result.FinishedAt, a.clock.Read().Age, result
	a.scrub.OnlyLosses, a.scrub.Healed, a.scrub.CancelledAt = onlyLosses, false, nil
	a.mu.Unlock()
	return a.update(func(t *engine.Txn) {
		scrubRecords.put(t, soleRecord, a.scrub)
		a.recordClock(t)
	})
}

// noteCancelledScrub puts the schedule off, even if the array cannot take the record.
func (a *Array) noteCancelledScrub() error {
	a.changing.Lock()
	defer a.changing.Unlock()
	a.mu.Lock()
	a.scrub.CancelledAt = new(a.clock.Read())
	a.mu.Unlock()
	return a.update(func(t *engine.Txn) {
		scrubRunRecords.delete(t, soleRecord)
		scrubRecords.put(t, soleRecord, a.scrub)
		a.recordClock(t)
	})
}

// noteHealing is a chore. It ends the alert of a scrub whose losses have all been healed.
func (a *Array) noteHealing() error {
	if r := a.scrubState(); !r.OnlyLosses || r.Healed {
		return nil
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	if !a.scrub.OnlyLosses || a.engine.Losses().Pending() || a.lostBytes() > 0 {
		return nil
	}
	r := a.scrub
	r.Healed = true
	return a.commit(func(t *engine.Txn) { scrubRecords.put(t, soleRecord, r) }, func() { a.scrub = r })
}

// countLosses goes by the objects: the engine's own count takes in what lies beyond their ends.
func (a *Array) countLosses(result *ScrubResult) {
	var titles []string
	for _, l := range a.eachLoss {
		result.Lost += loss.BlockEnd(l.Bytes) / engine.BlockSize
		titles = append(titles, l.Title())
	}
	if len(titles) > 0 {
		result.Problem = "data is lost in " + loss.FirstFew(titles, namedInAlert) + "; basalt losses lists the ranges"
	}
}

// reportScrub records what a finished scrub found. It fails if damage remains.
func (a *Array) reportScrub(j *job, report engine.Report) error {
	result := &ScrubResult{
		FinishedAt: a.now(), Blocks: report.Blocks, Repaired: report.Repaired,
		Unrepaired: max(0, report.Repairable-report.Repaired),
	}
	a.countLosses(result)
	_ = a.clearLossesBeyondEnds() // the housekeeper tries again, and complains
	if len(report.Problems) > 0 {
		result.Problem = report.Problems[0]
	}
	j.edit(func(d *Job) { d.Scrub = result })
	err := a.noteScrub(result, result.Lost > 0 && len(report.Problems) == 0)
	if result.Problem != "" {
		return errors.New(result.Problem)
	}
	return err
}
