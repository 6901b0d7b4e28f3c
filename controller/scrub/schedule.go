package scrub

import (
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// DefaultHours and MaxHours are of the interval between scrubs.
	DefaultHours = 7 * 24
	MaxHours     = 366 * 24
	// retryPause keeps a scheduled scrub that cannot finish from running without a pause.
	retryPause = time.Hour
	// restAfterCancel is how long the schedule rests after a scrub is cancelled, unless its interval is shorter.
	restAfterCancel = clock.Day
)

const scheduleRecords catalog.Records[scheduleRecord] = "scrub"

// The schedule counts from a time on the drives, so that restarts never put a scrub off, and from
// the age at that time, so that a wrong clock never does.
type scheduleRecord struct {
	IntervalHours int               `json:"interval_hours"`
	Since         time.Time         `json:"since"`
	SinceAge      clock.Age         `json:"since_age,omitempty"`
	Last          *jobs.ScrubResult `json:"last,omitempty"`
	// OnlyLosses says that the last scrub's one problem was lost blocks, and Healed that those have since gone.
	OnlyLosses bool `json:"only_losses,omitempty"`
	Healed     bool `json:"healed,omitempty"`
	// CancelledAt is set if a scrub has been cancelled since the last one ended.
	CancelledAt *clock.Reading `json:"cancelled_at,omitempty"`
}

// due is zero if the schedule is off.
func (r scheduleRecord) due(now clock.Reading) time.Time {
	if r.IntervalHours == 0 {
		return time.Time{}
	}
	interval := time.Duration(r.IntervalHours) * time.Hour
	due := now.Due(clock.Reading{Wall: r.Since, Age: r.SinceAge}, interval)
	if r.CancelledAt != nil {
		if rested := now.Due(*r.CancelledAt, min(interval, restAfterCancel)); rested.After(due) {
			return rested
		}
	}
	return due
}

// LatestDate is when the schedule was last set going, by the wall clock of the time.
func LatestDate(from catalog.Scanner) (time.Time, error) {
	var r scheduleRecord
	err := scheduleRecords.Load(from, &r)
	return r.Since, err
}

func (s *Scrubber) loadSchedule() error {
	err := scheduleRecords.Load(s.catalog, &s.schedule)
	if err != nil || !s.schedule.Since.IsZero() {
		return err
	}
	s.schedule = scheduleRecord{IntervalHours: DefaultHours, Since: s.catalog.Time.Stamp()}
	if err := scheduleRecords.Save(s.catalog, catalog.Sole, s.schedule); err != nil {
		s.catalog.Log.Warn("cannot record the scrub schedule", "error", err) // a read-only array must still come up
	}
	return nil
}

func (s *Scrubber) present() scheduleRecord {
	s.scheduleMu.RLock()
	defer s.scheduleMu.RUnlock()
	return s.schedule
}

// Last is what the last scrub found, or nil.
func (s *Scrubber) Last() *jobs.ScrubResult { return s.present().Last }

// NextAt is zero if the schedule is off.
func (s *Scrubber) NextAt() time.Time { return s.present().due(s.catalog.Clock.Read()) }

// IntervalHours is zero if the schedule is off.
func (s *Scrubber) IntervalHours() int { return s.present().IntervalHours }

// PlanInterval returns the change that sets it. It requires a change in hand.
func (s *Scrubber) PlanInterval(hours int) (catalog.Change, error) {
	if hours < 0 || hours > MaxHours {
		return catalog.Change{}, refusal.BadField("scrub_interval_hours", "the interval is from 1 to %d hours, or 0 for never", MaxHours)
	}
	r := s.schedule
	r.IntervalHours = hours
	return s.replacing(r), nil
}

func (s *Scrubber) replacing(r scheduleRecord) catalog.Change {
	return catalog.Change{Record: func(t *engine.Txn) { scheduleRecords.Put(t, catalog.Sole, r) }, Apply: func() { s.schedule = r }, Lock: &s.scheduleMu}
}

func (s *Scrubber) startIfDue() error {
	if s.jobs.IsRunning(jobs.Scrub) { // first, since its end moves the schedule
		return nil
	}
	now, running := s.catalog.Clock.Read(), s.catalog.Time.Uptime()
	due := s.present().due(now)
	if due.IsZero() || now.Wall.Before(due) || running < s.retryAt {
		return nil
	}
	s.retryAt = running + retryPause
	_, err := s.Start()
	return err
}

// noteCancellation puts the schedule off, even if the array cannot take the record.
func (s *Scrubber) noteCancellation() error {
	s.catalog.BeginChange()
	defer s.catalog.EndChange()
	s.scheduleMu.Lock()
	s.schedule.CancelledAt = new(s.catalog.Clock.Read())
	s.scheduleMu.Unlock()
	return s.catalog.UpdateWithAge(func(t *engine.Txn) {
		runRecords.Remove(t, catalog.Sole)
		scheduleRecords.Put(t, catalog.Sole, s.schedule)
	})
}
