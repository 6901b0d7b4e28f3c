package controller

import (
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// stampLayout follows the schedule's name in those of its snapshots.
const stampLayout = "-20060102-1504"

// runSchedules serves each schedule's present interval once. However many were missed while the
// array was down, one snapshot makes up for them. A run that fails is tried again next round.
func (a *Array) runSchedules() {
	a.changing.Lock()
	defer a.changing.Unlock()
	for _, s := range a.schedules.Values() {
		now := a.clock.Read()
		if s.Paused || now.Wall.Before(s.next(now)) {
			continue
		}
		var failure string
		if err := a.run(s, now); err != nil {
			failure = err.Error()
		}
		a.mu.Lock()
		s.failure = failure
		a.mu.Unlock()
	}
}

// next returns the time of the next run: when the wall clock enters another interval or, should
// it be held back, when the age says that one has passed.
func (s *schedule) next(now clock.Reading) time.Time {
	at := func(age clock.Age) time.Time { return now.Wall.Add(age.Sub(now.Age)).Truncate(time.Second) }
	next := s.Served.Add(s.Every)
	if now.Wall.Before(s.Served) {
		next = s.interval(now.Wall)
	}
	// A clock that keeps jumping must not fill the array with snapshots.
	if soonest := at(s.lastTwo[0].Add(s.Every / 2)); s.lastTwo[0] != 0 && next.Before(soonest) {
		next = soonest
	}
	// The tolerance lets a wall clock that is right come first.
	if latest := at(s.ServedAge.Add(s.Every + clock.Tolerance)); latest.Before(next) {
		next = latest
	}
	return next
}

// run deletes only once it has added, so a schedule that cannot run keeps all that it has.
func (a *Array) run(s *schedule, now clock.Reading) error {
	r := s.scheduleRecord
	r.Served, r.ServedAge, r.Last = r.interval(now.Wall), now.Age, now.Wall.Truncate(time.Second)
	live := a.scheduledVolumes(s)
	var group []*snapshot
	if len(live) > 0 {
		var err error
		if group, err = a.planSnapshots(a.freeSnapshotName(r, live), live); err != nil {
			return err
		}
	}
	for _, planned := range group {
		planned.Schedule, planned.Age = r.ID, now.Age
	}
	err := a.commit(func(t *engine.Txn) {
		a.recordSnapshots(t, group)
		r.put(t)
	}, func() {
		s.scheduleRecord, s.lastTwo = r, [2]clock.Age{s.lastTwo[1], now.Age}
		for _, taken := range group {
			a.fileSnapshot(taken)
		}
	})
	if err != nil {
		return err
	}
	return a.destroyInBatches(a.surplus(s, live, now))
}

// freeSnapshotName adds a number to a name that is taken, as it is when a clock that was set back comes by again.
func (a *Array) freeSnapshotName(r scheduleRecord, volumes []string) string {
	name := r.Name + r.Last.Format(stampLayout)
	hasIt := func(volume string) bool {
		_, err := a.findSnapshot(volume, name)
		return err == nil
	}
	for n := 2; slices.ContainsFunc(volumes, hasIt); n++ {
		ending := fmt.Sprintf("%s-%d", r.Last.Format(stampLayout), n)
		name = r.Name[:min(len(r.Name), MaxNameLength-len(ending))] + ending
	}
	return name
}

// surplus lists a schedule's snapshots beyond those that it keeps. An attached one is spared. So is
// one that has not had its time by the age, or each run that a wrong clock brings on would cost the oldest.
func (a *Array) surplus(s *schedule, volumes []string, now clock.Reading) (doomed []*snapshot) {
	for _, name := range volumes {
		v, _ := a.volumes.Get(name)
		own := slices.DeleteFunc(v.snapshots.Values(), func(other *snapshot) bool { return other.Schedule != s.ID })
		ageless := 0
		for i, old := range slices.Backward(own) {
			// Intervals are counted, since Keep of them may be more than a Duration holds. Rounding forgives a restart.
			intervals := int((now.Age.Sub(old.Age) + s.Every/2) / s.Every)
			if old.Age == 0 { // those from before the array kept its age are taken to be an interval apart
				intervals += ageless
				ageless++
			}
			if i < len(own)-s.Keep && intervals >= s.Keep && old.attachments.Len() == 0 {
				doomed = append(doomed, old)
			}
		}
	}
	return doomed
}

func (a *Array) scheduleAlerts() (alerts []Alert) {
	for _, s := range a.schedules.Scan {
		if s.failure != "" {
			failed := alert("schedule_failed", Warning, "schedule %s cannot run: %s", s.Name, s.failure)
			failed.Schedule = s.Name
			alerts = append(alerts, failed)
		}
	}
	return alerts
}
