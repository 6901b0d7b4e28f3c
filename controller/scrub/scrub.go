// Package scrub runs scrubs, on request and on a schedule, and keeps what the last one found.
//
// There is at most one at a time. It has a record while it is under way, so that it goes on after a restart
// under the same job. Neither a restart nor a wrong clock ever puts the schedule off.
package scrub

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/loss"
)

// bookmarkInterval is how much of a scrub a crash may lose.
const bookmarkInterval = 30 * time.Second

// Volumes is what a scrub needs of them.
type Volumes interface{ ClearLossesBeyondEnds() error }

// A Scrubber has the one scrub that may be under way. Its job calls the engine once for each
// stretch between pauses, so a paused scrub holds nothing there.
type Scrubber struct {
	catalog *catalog.Catalog
	jobs    *jobs.Runner
	losses  *loss.List
	volumes Volumes
	retryAt time.Duration // an uptime, for DoChores alone

	// mu is held while the run's record is written, and so is taken before a change begins.
	mu      sync.Mutex
	run     *run
	takenUp bool // the catalog has been looked at
	// pausedAt mirrors the run's, for alerts, which never wait for a drive.
	pausedAt atomic.Pointer[clock.Reading]

	scheduleMu sync.RWMutex
	schedule   scheduleRecord
}

// Load reads the schedule, or records the default one.
func Load(cat *catalog.Catalog, runner *jobs.Runner, losses *loss.List, all Volumes) (*Scrubber, error) {
	s := &Scrubber{catalog: cat, jobs: runner, losses: losses, volumes: all}
	return s, s.loadSchedule()
}

// DoChores saves how far a scrub has come, and starts one that is due.
func (s *Scrubber) DoChores(context.Context) error {
	s.saveBookmark(bookmarkInterval)
	return errors.Join(s.TakeUp(), s.startIfDue(), s.noteHealing())
}

// Start starts a job that reads everything and mends what it can. It fails if damage remains.
// If there is one already, that is the answer, and it is resumed, since the caller may wait for it.
func (s *Scrubber) Start() (jobs.Job, error) {
	if err := cmp.Or(s.TakeUp(), s.catalog.RefuseIfHeld()); err != nil {
		return jobs.Job{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil {
		if err := s.launch(runRecord{Job: jobs.NewID(), StartedAt: s.catalog.Time.Now().UTC()}); err != nil {
			return jobs.Job{}, err
		}
		s.run.saveOrWarn()
	} else if err := s.setPaused(false); err != nil {
		return jobs.Job{}, err
	}
	return s.jobs.Get(s.run.record.Job)
}

// TakeUp goes on with the scrub that a restart interrupted, once the array may be written to.
func (s *Scrubber) TakeUp() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.takenUp || s.catalog.IsHeld() {
		return nil
	}
	s.takenUp = true
	var saved runRecord
	if err := runRecords.Load(s.catalog, &saved); err != nil || saved.Job == "" {
		return err
	}
	return s.launch(saved)
}
