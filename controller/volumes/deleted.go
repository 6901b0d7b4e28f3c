package volumes

import (
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/reserve"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// UndeleteWindow is how long the array runs before it purges a deleted volume.
const UndeleteWindow = 24 * time.Hour

// deletedVolumes are kept, with their snapshots, until they expire. A deleted volume gives
// up its name at once, so several may share one; their WWNs tell them apart.
type deletedVolumes struct {
	byAge paging.Index[*volume]
	named map[string][]*volume // under both name and WWN
}

func (v *volume) expiry(now clock.Reading) time.Time {
	return now.When(clock.Reading{Wall: v.Deleted, Age: v.DeletedAge}, UndeleteWindow)
}

// ageKey has the date only to order volumes that were deleted before the array kept its age.
func (v *volume) ageKey() string {
	return fmt.Sprintf("%016x-%012x-%s", v.DeletedAge, v.Deleted.Unix(), v.ID.Key())
}

func (d *deletedVolumes) len() int { return d.byAge.Len() }

func (d *deletedVolumes) add(v *volume) {
	if d.named == nil {
		d.named = map[string][]*volume{}
	}
	d.byAge.Set(v.ageKey(), v)
	for _, key := range []string{v.Name, v.WWN.String()} {
		d.named[key] = append(d.named[key], v)
	}
}

func (d *deletedVolumes) remove(v *volume) {
	d.byAge.Delete(v.ageKey())
	for _, key := range []string{v.Name, v.WWN.String()} {
		d.named[key] = slices.DeleteFunc(d.named[key], func(other *volume) bool { return other == v })
		if len(d.named[key]) == 0 {
			delete(d.named, key)
		}
	}
}

func (d *deletedVolumes) find(nameOrWWN string) (*volume, error) {
	switch found := d.named[nameOrWWN]; len(found) {
	case 0:
		return nil, refusal.New(refusal.NotFound, "there is no deleted volume %.80q", nameOrWWN)
	case 1:
		return found[0], nil
	default:
		return nil, refusal.New(refusal.Conflict, "%d deleted volumes are named %q: list them, and choose one by its WWN", len(found), nameOrWWN)
	}
}

// ListDeleted lists the deleted volumes, oldest first.
func (set *Set) ListDeleted(at paging.Cursor) paging.Page[Volume] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.deleted.byAge, at, set.describe)
}

// CountDeleted is how many wait to be purged.
func (set *Set) CountDeleted() int {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return set.deleted.len()
}

// Delete puts a detached volume among the deleted ones or, with purge, destroys it. A purge also
// reaches a volume that has just been deleted, but a repeated one never reaches a namesake.
func (set *Set) Delete(name string, purge bool) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.find(name)
	if err != nil && purge && slices.ContainsFunc(set.deleted.named[name], func(v *volume) bool { return v.justDeleted }) {
		v, err = set.deleted.find(name)
	}
	if err != nil {
		return err
	}
	if err := set.checkAllDetached(v); err != nil {
		return err
	}
	for _, namesake := range set.deleted.named[v.Name] {
		namesake.justDeleted = false
	}
	if v.justDeleted = !purge; purge {
		return set.purge(v)
	}
	r := v.volumeRecord
	r.Deleted, r.DeletedAge = set.catalog.Time.Stamp(), set.catalog.Clock.Read().Age
	return set.rewrite(v, r)
}

func (set *Set) checkAllDetached(v *volume) error {
	for _, s := range v.snapshots.Values() {
		if err := set.checkDetached(s.subject()); err != nil {
			return err
		}
	}
	return set.checkDetached(v.subject())
}

// Undelete brings a deleted volume back, under its old name unless a new one is given.
func (set *Set) Undelete(nameOrWWN, newName string) (Volume, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.deleted.find(nameOrWWN)
	if err != nil {
		return Volume{}, err
	}
	r := v.volumeRecord
	r.Deleted, r.DeletedAge = time.Time{}, 0
	if newName != "" {
		r.Name = newName
	}
	if err := set.checkName(r.Name); err != nil {
		return Volume{}, err
	}
	if err := set.rewrite(v, r); err != nil {
		return Volume{}, err
	}
	return set.describe(v), nil
}

// Purge destroys a deleted volume.
func (set *Set) Purge(nameOrWWN string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.deleted.find(nameOrWWN)
	if err != nil {
		return err
	}
	return set.purge(v)
}

// purgeOneExpired reports whether it found a volume to purge.
func (set *Set) purgeOneExpired() (bool, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	_, oldest, ok := set.deleted.byAge.Min()
	if !ok || !set.catalog.Clock.Read().Passed(oldest.DeletedAge, UndeleteWindow) {
		return false, nil
	}
	if err := set.purge(oldest); err != nil {
		return false, err
	}
	set.catalog.Log.Info("purged an expired volume", "volume", oldest.Name, "wwn", oldest.WWN.String())
	return true, nil
}

// purge destroys the snapshots first. A crash part way leaves a whole volume with fewer of them.
func (set *Set) purge(v *volume) error {
	if err := set.destroyInBatches(v.snapshots.Values()); err != nil {
		return err
	}
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		volumeRecords.Remove(t, v.ID.Key())
		reservationRecords.Remove(t, v.ID.Key())
		t.DeleteMap(v.Map)
	}, func() {
		set.unfile(v)
		set.purgedTraffic = set.purgedTraffic.Plus(v.meter.Read())
		set.fileReservation(v, reserve.State{})
	})
}
