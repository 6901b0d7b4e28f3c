package volumes

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
)

// This file is what a schedule needs of volumes.

// LiveName returns a volume's present name, unless it has been deleted.
func (set *Set) LiveName(id catalog.ID) (name string, live bool) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	if v := set.byID[id]; v != nil && v.Deleted.IsZero() {
		return v.Name, true
	}
	return "", false
}

// IDOf returns the id of the volume that has a name.
func (set *Set) IDOf(name string) (catalog.ID, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	v, err := set.find(name)
	if err != nil {
		return 0, err
	}
	return v.ID, nil
}

// PlanScheduled is TakeSnapshots as part of a schedule's own transaction, at an age of the array. It requires a change in hand.
func (set *Set) PlanScheduled(schedule catalog.ID, at clock.Age, name string, volumeNames []string) (catalog.Change, error) {
	group, err := set.planSnapshots(name, volumeNames)
	for _, planned := range group {
		planned.Schedule, planned.Age = schedule, at
	}
	return set.taking(group), err
}

// Prune deletes some of the snapshots that a schedule has taken. For each volume, surplus is given the
// array's ages at which they were taken, oldest first, and returns the indexes of those that may go.
// One that is attached or held is spared. It requires a change in hand.
func (set *Set) Prune(schedule catalog.ID, volumeNames []string, surplus func([]clock.Age) []int) error {
	var doomed []*snapshot
	for _, name := range volumeNames {
		v, _ := set.live.Get(name)
		own := slices.DeleteFunc(v.snapshots.Values(), func(s *snapshot) bool { return s.Schedule != schedule })
		ages := make([]clock.Age, len(own))
		for i, s := range own {
			ages[i] = s.Age
		}
		for _, i := range surplus(ages) {
			if !set.isInUse(own[i]) {
				doomed = append(doomed, own[i])
			}
		}
	}
	return set.discard(doomed...)
}
