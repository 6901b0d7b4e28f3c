package schedules

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
)

// stampLayout follows the schedule's name in those of its snapshots.
const stampLayout = "-20060102-1504"

// DoChores serves each schedule's present interval once. However many were missed while the
// array was down, one snapshot makes up for them. A run that fails raises an alert, and is tried again next round.
func (set *Set) DoChores(context.Context) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	for _, s := range set.named.Values() {
		now := set.catalog.Clock.Read()
		if s.Paused || now.Wall.Before(s.next(now)) {
			continue
		}
		var failure string
		if err := set.run(s, now); err != nil {
			failure = err.Error()
		}
		set.mu.Lock()
		s.failure = failure
		set.mu.Unlock()
	}
	return nil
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
func (set *Set) run(s *schedule, now clock.Reading) error {
	r := s.record
	r.Served, r.ServedAge, r.Last = r.interval(now.Wall), now.Age, now.Wall.Truncate(time.Second)
	live := set.liveVolumes(s)
	var changes []catalog.Change
	if len(live) > 0 {
		snapshots, err := set.volumes.PlanScheduled(r.ID, now.Age, set.freeSnapshotName(r, live), live)
		if err != nil {
			return err
		}
		changes = append(changes, snapshots)
	}
	served := func() { s.record, s.lastTwo = r, [2]clock.Age{s.lastTwo[1], now.Age} }
	if err := set.catalog.CommitAll(append(changes, catalog.Change{Record: r.put, Apply: served, Lock: &set.mu})...); err != nil {
		return err
	}
	return set.volumes.Prune(r.ID, live, func(taken []clock.Age) []int { return r.surplus(taken, now.Age) })
}

// freeSnapshotName adds a number to a name that is taken, as it is when a clock that was set back comes by again.
func (set *Set) freeSnapshotName(r record, volumes []string) string {
	name := r.Name + r.Last.Format(stampLayout)
	hasIt := func(volume string) bool {
		_, err := set.volumes.Snapshot(volume, name)
		return err == nil
	}
	for n := 2; slices.ContainsFunc(volumes, hasIt); n++ {
		ending := fmt.Sprintf("%s-%d", r.Last.Format(stampLayout), n)
		name = r.Name[:min(len(r.Name), catalog.MaxNameLength-len(ending))] + ending
	}
	return name
}

// surplus picks from one volume's snapshots, oldest first, those beyond what the schedule keeps. One that has
// not had its time by the age is spared, or each run that a wrong clock brings on would cost the oldest.
func (r record) surplus(taken []clock.Age, now clock.Age) (doomed []int) {
	ageless := 0
	for i, at := range slices.Backward(taken) {
		// Intervals are counted, since Keep of them may be more than a Duration holds. Rounding forgives a restart.
		intervals := int((now.Sub(at) + r.Every/2) / r.Every)
		if at == 0 { // those from before the array kept its age are taken to be an interval apart
			intervals += ageless
			ageless++
		}
		if i < len(taken)-r.Keep && intervals >= r.Keep {
			doomed = append(doomed, i)
		}
	}
	return doomed
}

// Alerts are about the schedules whose last run failed, and about those that are bound to.
func (set *Set) Alerts() []alert.Alert {
	set.mu.RLock()
	defer set.mu.RUnlock()
	alerts := set.limitAlerts()
	for _, s := range set.named.Scan {
		if s.failure != "" {
			failed := alert.New("schedule_failed", alert.Warning, "schedule %s cannot run: %s", s.Name, s.failure)
			failed.Schedule = s.Name
			alerts = append(alerts, failed)
		}
	}
	return alerts
}
