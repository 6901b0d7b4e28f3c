// Package schedules takes snapshots at intervals, and deletes the oldest.
//
// A schedule deletes only its own snapshots, and only once it has added one. Its intervals follow the wall
// clock, but what it deletes goes by the array's age, so that no wrong clock costs a snapshot.
package schedules

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	MaxSchedules = 64
	MaxKeep      = 1024
	MaxInterval  = 366 * clock.Day
	MaxName      = catalog.MaxNameLength - len(stampLayout)
)

// Volumes is what schedules need of them.
type Volumes interface {
	IDOf(name string) (catalog.ID, error)
	LiveName(catalog.ID) (name string, live bool)
	PurgeDelay() volumes.PurgeDelay
	Snapshot(volume, name string) (volumes.Snapshot, error)
	PlanScheduled(schedule catalog.ID, at clock.Age, name string, volumes []string) (catalog.Change, error)
	Prune(schedule catalog.ID, volumes []string, surplus func([]clock.Age) []int) error
}

// A Set is all of an array's schedules.
type Set struct {
	catalog *catalog.Catalog
	volumes Volumes
	remotes Remotes

	mu    sync.RWMutex
	named paging.Index[*schedule]
}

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

	Remote     string `json:"remote,omitempty" doc:"Where its snapshots are sent."`
	KeepRemote int    `json:"keep_remote,omitempty" doc:"How many of them each volume keeps there."`
}

const records catalog.Records[record] = "schedule"

type record struct {
	ID      catalog.ID    `json:"id"`
	Name    string        `json:"name"`
	Volumes []catalog.ID  `json:"volumes"` // deleted and purged ones too
	Every   time.Duration `json:"every"`
	Offset  time.Duration `json:"offset,omitempty"`
	Keep    int           `json:"keep"`
	Paused  bool          `json:"paused,omitempty"`
	// Served is the start of the last interval that needs no further snapshot.
	Served time.Time `json:"served"`
	Last   time.Time `json:"last,omitzero"`
	// ServedAge is the array's age when Served was set.
	ServedAge clock.Age `json:"served_age,omitempty"`

	Remote     catalog.ID `json:"remote,omitempty"`
	KeepRemote int        `json:"keep_remote,omitempty"`
}

func (r record) put(t *engine.Txn) { records.Put(t, r.ID.Key(), r) }

// interval returns the start of the one that a time is in.
func (r record) interval(at time.Time) time.Time {
	return at.Add(-r.Offset).Truncate(r.Every).Add(r.Offset)
}

type schedule struct {
	record
	failure string
	// lastTwo are the ages at its latest runs since it was loaded or changed, the earlier first.
	lastTwo [2]clock.Age
}

// Load reads the schedules. They run in DoChores.
func Load(cat *catalog.Catalog, all Volumes) (*Set, error) {
	set := &Set{catalog: cat, volumes: all}
	return set, records.Each(cat, func(_ string, r record) error {
		set.named.Set(r.Name, &schedule{record: r})
		return nil
	})
}

func (set *Set) find(name string) (*schedule, error) {
	if s, ok := set.named.Get(name); ok {
		return s, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no schedule %.80q", name)
}

func (set *Set) liveVolumes(s *schedule) []string {
	names := []string{}
	for _, id := range s.Volumes {
		if name, live := set.volumes.LiveName(id); live {
			names = append(names, name)
		}
	}
	return names
}

func (set *Set) describe(s *schedule) Schedule {
	d := Schedule{
		Name: s.Name, Volumes: set.liveVolumes(s), Every: formatInterval(s.Every), At: time.Time{}.Add(s.Offset).Format(timeOfDay),
		Keep: s.Keep, Paused: s.Paused, LastAt: s.Last, Error: s.failure, Remote: set.remotes.NameOf(s.Remote), KeepRemote: s.KeepRemote,
	}
	if !s.Paused {
		d.NextAt = s.next(set.catalog.Clock.Read())
	}
	return d
}

// List lists schedules by name.
func (set *Set) List(at paging.Cursor) paging.Page[Schedule] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.named, at, set.describe)
}

// Get describes one schedule.
func (set *Set) Get(name string) (Schedule, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	s, err := set.find(name)
	if err != nil {
		return Schedule{}, err
	}
	return set.describe(s), nil
}

// Spec holds what can be said about a schedule. What is empty or nil stays as it is; a new
// one needs all but At and Paused. Every and At are as people type them: "6 hours", "daily", "2:30".
type Spec struct {
	Name      string
	Volumes   []string
	Every, At string
	Keep      *int
	Paused    *bool
	// An empty Remote is none. KeepRemote is at first the same as Keep.
	Remote     *string
	KeepRemote *int
}

// Create makes a schedule, which first runs at the start of its next interval.
func (set *Set) Create(spec Spec) (Schedule, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	if set.named.Len() >= MaxSchedules {
		return Schedule{}, refusal.New(refusal.Conflict, "the limit of %d schedules is reached", MaxSchedules)
	}
	return set.save(&schedule{}, spec)
}

// Change changes a schedule. A lower Keep deletes snapshots at its next run.
func (set *Set) Change(name string, spec Spec) (Schedule, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.find(name)
	if err != nil {
		return Schedule{}, err
	}
	return set.save(s, spec)
}

func (set *Set) save(s *schedule, spec Spec) (Schedule, error) {
	next := schedule{record: s.record}
	if err := cmp.Or(spec.applyTo(&next.record), set.enrol(&next, spec.Volumes), set.direct(&next.record, spec)); err != nil {
		return Schedule{}, err
	}
	if other, taken := set.named.Get(next.Name); taken && other != s {
		return Schedule{}, refusal.Clash("name", "there is already a schedule %q", next.Name)
	}
	if next.Every != s.Every || next.Offset != s.Offset || s.Paused {
		now := set.catalog.Clock.Read()
		next.Served, next.ServedAge = next.interval(now.Wall), now.Age
	}
	err := set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		if next.ID == 0 {
			next.ID = set.catalog.NewID()
		}
		next.put(t)
	}, func() {
		set.named.Delete(s.Name)
		*s = next
		set.named.Set(s.Name, s)
	})
	if err != nil {
		return Schedule{}, err
	}
	return set.describe(s), nil
}

func (s Spec) applyTo(r *record) error {
	var everyErr, atErr error
	r.Name, r.Keep, r.Paused = cmp.Or(s.Name, r.Name), *cmp.Or(s.Keep, &r.Keep), *cmp.Or(s.Paused, &r.Paused)
	if s.Every != "" || r.Every == 0 {
		r.Every, everyErr = parseInterval(s.Every)
	}
	if s.At != "" {
		r.Offset, atErr = parseTimeOfDay(s.At)
	}
	switch err := cmp.Or(catalog.CheckName(r.Name), everyErr, atErr); {
	case err != nil:
		return err
	case len(r.Name) > MaxName:
		return refusal.BadField("name", "a schedule's name has at most %d characters, since its snapshots add the time to it", MaxName)
	case r.Keep < 1 || r.Keep > MaxKeep:
		return refusal.BadField("keep", "keep from 1 to %d snapshots", MaxKeep)
	}
	return nil
}

func (set *Set) enrol(s *schedule, names []string) error {
	if names == nil && s.ID != 0 {
		return nil
	}
	if len(names) == 0 || len(names) > volumes.MaxGroup {
		return refusal.BadField("volumes", "name from 1 to %d volumes", volumes.MaxGroup)
	}
	s.Volumes = nil
	for _, name := range names {
		id, err := set.volumes.IDOf(name)
		if err != nil {
			return refusal.BadField("volumes", "%v", err)
		}
		if !slices.Contains(s.Volumes, id) {
			s.Volumes = append(s.Volumes, id)
		}
	}
	return nil
}

// Delete stops a schedule for good. Its snapshots stay until someone deletes them.
func (set *Set) Delete(name string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	s, err := set.find(name)
	if err != nil {
		return err
	}
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) { records.Remove(t, s.ID.Key()) }, func() { set.named.Delete(name) })
}
