package controller

import (
	"slices"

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
		if s.Paused || s.interval(a.now()).Equal(s.Served) {
			continue
		}
		var failure string
		if err := a.run(s); err != nil {
			failure = err.Error()
		}
		a.mu.Lock()
		s.failure = failure
		a.mu.Unlock()
	}
}

// run deletes only once it has added, so a schedule that cannot run keeps all that it has.
func (a *Array) run(s *schedule) error {
	r := s.scheduleRecord
	r.Served, r.Last = r.interval(a.now()), a.now()
	name := r.Name + r.Last.Format(stampLayout)
	live := a.scheduledVolumes(s)
	// The name is taken if the clock has been set back.
	wanting := slices.DeleteFunc(slices.Clone(live), func(volume string) bool {
		_, err := a.findSnapshot(volume, name)
		return err == nil
	})
	var group []*snapshot
	if len(wanting) > 0 {
		var err error
		if group, err = a.planSnapshots(name, wanting); err != nil {
			return err
		}
	}
	for _, planned := range group {
		planned.Schedule = r.ID
	}
	err := a.commit(func(t *engine.Txn) {
		a.recordSnapshots(t, group)
		r.put(t)
	}, func() {
		s.scheduleRecord = r
		for _, taken := range group {
			a.fileSnapshot(taken)
		}
	})
	if err != nil {
		return err
	}
	return a.destroyInBatches(a.surplus(s, live))
}

// surplus lists a schedule's snapshots beyond those that it keeps. An attached one is spared.
func (a *Array) surplus(s *schedule, volumes []string) (doomed []*snapshot) {
	for _, name := range volumes {
		v, _ := a.volumes.Get(name)
		own := slices.DeleteFunc(v.snapshots.Values(), func(other *snapshot) bool { return other.Schedule != s.ID })
		for _, old := range own[:max(0, len(own)-s.Keep)] {
			if old.attachments.Len() == 0 {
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
