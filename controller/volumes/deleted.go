package volumes

import (
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/reserve"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// UndeleteWindow is how long the array runs before it purges a deleted volume, unless the purge delay is longer.
const UndeleteWindow = 24 * time.Hour

// deletedVolumes are kept, with their snapshots, until they expire. A deleted volume gives
// up its name at once, so several may share one; their WWNs tell them apart.
type deletedVolumes struct {
	byAge paging.Index[*volume]
	named map[string][]*volume // under both name and WWN
}

func (r volumeRecord) deletion() deletion {
	return deletion{clock.Reading{Wall: r.Deleted, Age: r.DeletedAge}, r.DeletedDelay}
}

func (set *Set) expiry(v *volume, now clock.Reading) time.Time {
	return now.When(v.deletion().Reading, set.delay.life(v.deletion(), UndeleteWindow, now))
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
	deleted := set.deletionOf(v)
	if purge {
		if err := set.refusePurge(v, deleted); err != nil {
			return err
		}
	}
	for _, namesake := range set.deleted.named[v.Name] {
		namesake.justDeleted = false
	}
	if v.justDeleted = !purge; purge {
		return set.purge(v)
	}
	r := v.volumeRecord
	r.Deleted, r.DeletedAge, r.DeletedDelay = deleted.Wall, deleted.Age, deleted.Delay
	return set.rewrite(v, r)
}

// deletionOf holds a volume at least as long as its deleted snapshots, which an earlier delay may have promised more.
func (set *Set) deletionOf(v *volume) deletion {
	deleted := set.deletionNow()
	delay := set.delay.at(deleted.Reading)
	for _, s := range v.deletedSnapshots.Scan {
		deleted.Delay = max(deleted.Delay, s.Deleted.Age.Add(delay.hold(s.Deleted)).Sub(deleted.Age))
	}
	return deleted
}

func (set *Set) refusePurge(v *volume, ifDeletedNow deletion) error {
	switch {
	case !v.Deleted.IsZero():
		return set.refuseIfHeld(v.Name, v.deletion())
	case ifDeletedNow.Delay > 0:
		return refusal.New(refusal.Conflict, "the purge delay does not let %q be purged now: delete it without purge, and the array purges it in time", v.Name)
	}
	return nil
}

// Abandon undoes the Create that has just returned an empty volume, for a form whose next step has
// failed. No purge delay applies, so it goes by the WWN, and refuses a volume that has been put to use.
func (set *Set) Abandon(created Volume) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.find(created.Name)
	if err != nil {
		return err
	}
	if v.WWN.String() != created.WWN || v.Source != "" || v.snapshots.Len()+v.deletedSnapshots.Len() > 0 || set.attachments.Has(v.ID) {
		return refusal.New(refusal.Conflict, "volume %q is in use already, and stays", v.Name)
	}
	return set.purge(v)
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
	r.Deleted, r.DeletedAge, r.DeletedDelay = time.Time{}, 0, 0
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

// Purge destroys a deleted volume, unless the purge delay holds it.
func (set *Set) Purge(nameOrWWN string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.deleted.find(nameOrWWN)
	if err != nil {
		return err
	}
	if err := set.refuseIfHeld(v.Name, v.deletion()); err != nil {
		return err
	}
	return set.purge(v)
}

// purgeOneExpired reports whether it found a volume to purge.
func (set *Set) purgeOneExpired() (bool, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	doomed := expired(&set.deleted.byAge, set.delay, UndeleteWindow, set.catalog.Clock.Read(), 1)
	if len(doomed) == 0 {
		return false, nil
	}
	oldest := doomed[0]
	if err := set.purge(oldest); err != nil {
		return false, err
	}
	set.catalog.Log.Info("purged an expired volume", "volume", oldest.Name, "wwn", oldest.WWN.String())
	set.catalog.NoteEvent("purged", oldest.Name, "the deleted volume "+oldest.Name+" was purged, because its time had run out")
	return true, nil
}

// purge destroys the snapshots first. A crash part way leaves a whole volume with fewer of them.
func (set *Set) purge(v *volume) error {
	if err := set.destroyInBatches(slices.Concat(v.snapshots.Values(), v.deletedSnapshots.Values())); err != nil {
		return err
	}
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		volumeRecords.Remove(t, v.ID.Key())
		reservationRecords.Remove(t, v.ID.Key())
		t.DeleteMap(v.Map)
	}, func() {
		set.unfile(v)
		set.ledger.Forget(stats.Pair{Volume: v.ID})
		set.fileReservation(v, reserve.State{})
	})
}
