package scrub

import (
	"cmp"
	"errors"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// report records what a finished scrub found. It fails if damage remains.
func (s *Scrubber) report(j *jobs.Task, found engine.Report) error {
	result := &jobs.ScrubResult{
		FinishedAt: s.catalog.Time.Stamp(), Blocks: found.Blocks, Repaired: found.Repaired,
		Unrepaired: max(0, found.Repairable-found.Repaired),
	}
	s.countLosses(result)
	_ = s.volumes.ClearLossesBeyondEnds() // a chore tries again, and complains
	if len(found.Problems) > 0 {
		result.Problem = found.Problems[0]
	}
	j.Edit(func(d *jobs.Job) { d.Scrub = result })
	err := s.noteResult(result, result.Lost > 0 && len(found.Problems) == 0)
	if result.Problem != "" {
		return errors.New(result.Problem)
	}
	return err
}

// countLosses goes by the objects: the engine's own count takes in what lies beyond their ends.
func (s *Scrubber) countLosses(result *jobs.ScrubResult) {
	var titles []string
	for _, l := range s.losses.All {
		result.Lost += loss.BlockEnd(l.Bytes) / engine.BlockSize
		titles = append(titles, l.Title())
	}
	if len(titles) > 0 {
		result.Problem = "data is lost in " + loss.FirstFew(titles, loss.NamedInMessage) + "; basalt losses lists the ranges"
	}
}

// noteResult shows a result before recording it, unlike other changes: the array that cannot
// take the record is the one whose damage must raise an alert.
func (s *Scrubber) noteResult(result *jobs.ScrubResult, onlyLosses bool) error {
	s.catalog.BeginChange()
	defer s.catalog.EndChange()
	s.scheduleMu.Lock()
	s.schedule.Since, s.schedule.SinceAge, s.schedule.Last = result.FinishedAt, s.catalog.Clock.Read().Age, result
	s.schedule.OnlyLosses, s.schedule.Healed, s.schedule.CancelledAt = onlyLosses, false, nil
	s.scheduleMu.Unlock()
	return s.catalog.UpdateWithAge(func(t *engine.Txn) { scheduleRecords.Put(t, catalog.Sole, s.schedule) })
}

// noteHealing is a chore. It ends the alert of a scrub whose losses have all been healed.
func (s *Scrubber) noteHealing() error {
	if r := s.present(); !r.OnlyLosses || r.Healed {
		return nil
	}
	s.catalog.BeginChange()
	defer s.catalog.EndChange()
	if !s.schedule.OnlyLosses || s.losses.Pending() || s.losses.Bytes() > 0 {
		return nil
	}
	r := s.schedule
	r.Healed = true
	return s.catalog.CommitAll(s.replacing(r))
}

// Alerts are about what the last scrub found, and about one that has long been paused.
func (s *Scrubber) Alerts() []alert.Alert {
	r := s.present()
	return append(r.damageAlerts(), s.overdueAlerts(r)...)
}

func (r scheduleRecord) damageAlerts() []alert.Alert {
	switch last := r.Last; {
	case last == nil:
	case last.Problem != "" && !r.Healed:
		return []alert.Alert{alert.New("scrub_damage", alert.Critical, "the last scrub left damage, with %d blocks lost: %s", last.Lost, last.Problem)}
	case last.Repaired > 0:
		return []alert.Alert{alert.New("scrub_damage", alert.Warning, "the last scrub repaired %d damaged blocks: see which drive has repairs", last.Repaired)}
	}
	return nil
}

func (s *Scrubber) overdueAlerts(r scheduleRecord) []alert.Alert {
	pausedAt, now := s.pausedAt.Load(), s.catalog.Clock.Read()
	patience := time.Duration(min(cmp.Or(r.IntervalHours, DefaultHours), DefaultHours)) * time.Hour
	if pausedAt == nil || now.Wall.Before(now.Due(*pausedAt, patience)) {
		return nil
	}
	return []alert.Alert{alert.New("scrub_overdue", alert.Warning, "a scrub has been paused for over %.0f hours, and no other starts meanwhile: resume or cancel it", patience.Hours())}
}
