package controller

import (
	"cmp"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A Schedule snapshots some volumes together, again and again, and deletes its oldest snapshots.
type Schedule struct {
	Name    string    `json:"name"`
	Volumes []string  `json:"volumes" nullable:"false" doc:"Deleted ones are left out."`
	Every   string    `json:"every" doc:"Such as 15m, 6h, 1d or 2w."`
	At      string    `json:"at" doc:"The time of day, in UTC, from which the intervals count. Weeks count from Monday."`
	Keep    int       `json:"keep" doc:"How many of its snapshots each volume keeps. There are more for a while after an outage or a jump of the clock."`
	Paused  bool      `json:"paused"`
	LastAt  time.Time `json:"last_at,omitzero"`
	NextAt  time.Time `json:"next_at,omitzero"`
	Error   string    `json:"error,omitempty" doc:"Why the last run failed."`
}

const scheduleRecords Records[scheduleRecord] = "schedule"

type scheduleRecord struct {
	ID      id            `json:"id"`
	Name    string        `json:"name"`
	Volumes []id          `json:"volumes"`
	Every   time.Duration `json:"every"`
	Offset  time.Duration `json:"offset,omitempty"`
	Keep    int           `json:"keep"`
	Paused  bool          `json:"paused,omitempty"`
	// Served is the start of the last interval that needs no further snapshot.
	Served time.Time `json:"served"`
	Last   time.Time `json:"last,omitzero"`
	// ServedAge is the array's age when Served was set.
	ServedAge clock.Age `json:"served_age,omitempty"`
}

func (r scheduleRecord) put(t *engine.Txn) { scheduleRecords.put(t, r.ID.key(), r) }

// interval returns the start of the one that a time is in.
func (r scheduleRecord) interval(at time.Time) time.Time {
	return at.Add(-r.Offset).Truncate(r.Every).Add(r.Offset)
}

type schedule struct {
	scheduleRecord
	volumes []*volume // deleted and purged ones too
	failure string
	// lastTwo are the ages at its latest runs since it was loaded or changed, the earlier first.
	lastTwo [2]clock.Age
}

func (a *Array) loadSchedules(volumes map[id]*volume) error {
	return scheduleRecords.Each(a, func(_ string, r scheduleRecord) error {
		s := &schedule{scheduleRecord: r}
		for _, member := range r.Volumes {
			if v := volumes[member]; v != nil {
				s.volumes = append(s.volumes, v)
			}
		}
		a.schedules.Set(r.Name, s)
		return nil
	})
}

func (a *Array) findSchedule(name string) (*schedule, error) {
	if s, ok := a.schedules.Get(name); ok {
		return s, nil
	}
	return nil, refuse(NotFound, "there is no schedule %.80q", name)
}

func (a *Array) scheduledVolumes(s *schedule) []string {
	names := []string{}
	for _, v := range s.volumes {
		if live, _ := a.volumes.Get(v.Name); live == v {
			names = append(names, v.Name)
		}
	}
	return names
}

func (a *Array) describeSchedule(s *schedule) Schedule {
	d := Schedule{
		Name: s.Name, Volumes: a.scheduledVolumes(s), Every: formatInterval(s.Every), At: time.Time{}.Add(s.Offset).Format(timeOfDay),
		Keep: s.Keep, Paused: s.Paused, LastAt: s.Last, Error: s.failure,
	}
	if !s.Paused {
		d.NextAt = s.next(a.clock.Read())
	}
	return d
}

// Schedules lists schedules by name.
func (a *Array) Schedules(at Cursor) Page[Schedule] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.schedules, at, a.describeSchedule)
}

// Schedule describes one schedule.
func (a *Array) Schedule(name string) (Schedule, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	s, err := a.findSchedule(name)
	if err != nil {
		return Schedule{}, err
	}
	return a.describeSchedule(s), nil
}

// ScheduleSpec holds what can be said about a schedule. What is empty or nil stays as it is; a new
// one needs all but At and Paused. Every and At are as people type them: "6 hours", "daily", "2:30".
type ScheduleSpec struct {
	Name      string
	Volumes   []string
	Every, At string
	Keep      *int
	Paused    *bool
}

// CreateSchedule makes a schedule, which first runs at the start of its next interval.
func (a *Array) CreateSchedule(spec ScheduleSpec) (Schedule, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.schedules.Len() >= MaxSchedules {
		return Schedule{}, refuse(Conflict, "the limit of %d schedules is reached", MaxSchedules)
	}
	return a.saveSchedule(&schedule{}, spec)
}

// ChangeSchedule changes a schedule. A lower Keep deletes snapshots at its next run.
func (a *Array) ChangeSchedule(name string, spec ScheduleSpec) (Schedule, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, err := a.findSchedule(name)
	if err != nil {
		return Schedule{}, err
	}
	return a.saveSchedule(s, spec)
}

func (a *Array) saveSchedule(s *schedule, spec ScheduleSpec) (Schedule, error) {
	next := schedule{scheduleRecord: s.scheduleRecord, volumes: s.volumes}
	if err := cmp.Or(spec.applyTo(&next.scheduleRecord), a.enrol(&next, spec.Volumes)); err != nil {
		return Schedule{}, err
	}
	if other, taken := a.schedules.Get(next.Name); taken && other != s {
		return Schedule{}, clash("name", "there is already a schedule %q", next.Name)
	}
	if next.Every != s.Every || next.Offset != s.Offset || s.Paused {
		now := a.clock.Read()
		next.Served, next.ServedAge = next.interval(now.Wall), now.Age
	}
	err := a.commit(func(t *engine.Txn) {
		if next.ID == 0 {
			next.ID = a.newID()
		}
		next.put(t)
	}, func() {
		a.schedules.Delete(s.Name)
		*s = next
		a.schedules.Set(s.Name, s)
	})
	if err != nil {
		return Schedule{}, err
	}
	return a.describeSchedule(s), nil
}

func (s ScheduleSpec) applyTo(r *scheduleRecord) error {
	var everyErr, atErr error
	r.Name, r.Keep, r.Paused = cmp.Or(s.Name, r.Name), *cmp.Or(s.Keep, &r.Keep), *cmp.Or(s.Paused, &r.Paused)
	if s.Every != "" || r.Every == 0 {
		r.Every, everyErr = parseInterval(s.Every)
	}
	if s.At != "" {
		r.Offset, atErr = parseTimeOfDay(s.At)
	}
	switch err := cmp.Or(CheckName(r.Name), everyErr, atErr); {
	case err != nil:
		return err
	case len(r.Name) > MaxScheduleName:
		return invalid("name", "a schedule's name has at most %d characters, since its snapshots add the time to it", MaxScheduleName)
	case r.Keep < 1 || r.Keep > MaxScheduleKeep:
		return invalid("keep", "keep from 1 to %d snapshots", MaxScheduleKeep)
	}
	return nil
}

func (a *Array) enrol(s *schedule, names []string) error {
	if names == nil && s.ID != 0 {
		return nil
	}
	if len(names) == 0 || len(names) > MaxGroup {
		return invalid("volumes", "name from 1 to %d volumes", MaxGroup)
	}
	s.volumes, s.Volumes = nil, nil
	for _, name := range names {
		v, err := a.findVolume(name)
		if err != nil {
			return invalid("volumes", "%v", err)
		}
		if !slices.Contains(s.volumes, v) {
			s.volumes, s.Volumes = append(s.volumes, v), append(s.Volumes, v.ID)
		}
	}
	return nil
}

// DeleteSchedule stops a schedule for good. Its snapshots stay until someone deletes them.
func (a *Array) DeleteSchedule(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, err := a.findSchedule(name)
	if err != nil {
		return err
	}
	return a.commit(func(t *engine.Txn) { scheduleRecords.delete(t, s.ID.key()) }, func() { a.schedules.Delete(name) })
}
