package controller

import (
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/reserve"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The bin holds deleted volumes, with their snapshots, until they expire. A deleted volume gives
// up its name at once, so several may share one; their WWNs tell them apart.
type bin struct {
	byAge index[*volume]
	named map[string][]*volume // under both name and WWN
}

func (v *volume) expiry(now clock.Reading) time.Time {
	return now.When(clock.Reading{Wall: v.Deleted, Age: v.DeletedAge}, UndeleteWindow)
}

// ageKey has the date only to order volumes that were deleted before the array kept its age.
func (v *volume) ageKey() string {
	return fmt.Sprintf("%016x-%012x-%s", v.DeletedAge, v.Deleted.Unix(), v.ID.key())
}

func (b *bin) len() int { return b.byAge.Len() }

func (b *bin) add(v *volume) {
	if b.named == nil {
		b.named = map[string][]*volume{}
	}
	b.byAge.Set(v.ageKey(), v)
	for _, key := range []string{v.Name, v.WWN.String()} {
		b.named[key] = append(b.named[key], v)
	}
}

func (b *bin) remove(v *volume) {
	b.byAge.Delete(v.ageKey())
	for _, key := range []string{v.Name, v.WWN.String()} {
		b.named[key] = slices.DeleteFunc(b.named[key], func(other *volume) bool { return other == v })
		if len(b.named[key]) == 0 {
			delete(b.named, key)
		}
	}
}

func (b *bin) find(nameOrWWN string) (*volume, error) {
	switch found := b.named[nameOrWWN]; len(found) {
	case 0:
		return nil, refuse(NotFound, "there is no deleted volume %.80q", nameOrWWN)
	case 1:
		return found[0], nil
	default:
		return nil, refuse(Conflict, "%d deleted volumes are named %q: list them, and choose one by its WWN", len(found), nameOrWWN)
	}
}

// DeletedVolumes lists the bin, oldest first.
func (a *Array) DeletedVolumes(at Cursor) Page[Volume] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.bin.byAge, at, a.describeVolume)
}

// DeleteVolume moves a detached volume to the bin or, with purge, destroys it. A purge also
// reaches a volume that has just gone to the bin, but a repeated one never reaches a namesake.
func (a *Array) DeleteVolume(name string, purge bool) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, err := a.findVolume(name)
	if err != nil && purge && slices.ContainsFunc(a.bin.named[name], func(v *volume) bool { return v.justDeleted }) {
		v, err = a.bin.find(name)
	}
	if err != nil {
		return err
	}
	if err := v.checkAllDetached(); err != nil {
		return err
	}
	for _, namesake := range a.bin.named[v.Name] {
		namesake.justDeleted = false
	}
	if v.justDeleted = !purge; purge {
		return a.purge(v)
	}
	r := v.volumeRecord
	r.Deleted, r.DeletedAge = a.now(), a.clock.Read().Age
	return a.rewrite(v, r)
}

func (v *volume) checkAllDetached() error {
	for _, s := range v.snapshots.Values() {
		if err := (subject{v, s}).checkDetached(); err != nil {
			return err
		}
	}
	return subject{volume: v}.checkDetached()
}

// Undelete brings a volume back from the bin, under its old name unless a new one is given.
func (a *Array) Undelete(nameOrWWN, newName string) (Volume, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, err := a.bin.find(nameOrWWN)
	if err != nil {
		return Volume{}, err
	}
	r := v.volumeRecord
	r.Deleted, r.DeletedAge = time.Time{}, 0
	if newName != "" {
		r.Name = newName
	}
	if err := a.checkVolumeName(r.Name); err != nil {
		return Volume{}, err
	}
	if err := a.rewrite(v, r); err != nil {
		return Volume{}, err
	}
	return a.describeVolume(v), nil
}

// Purge destroys a volume that is in the bin.
func (a *Array) Purge(nameOrWWN string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, err := a.bin.find(nameOrWWN)
	if err != nil {
		return err
	}
	return a.purge(v)
}

// purgeOneExpired reports whether it found a volume to purge.
func (a *Array) purgeOneExpired() (bool, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	_, oldest, ok := a.bin.byAge.Min()
	if !ok || !a.clock.Read().Passed(oldest.DeletedAge, UndeleteWindow) {
		return false, nil
	}
	if err := a.purge(oldest); err != nil {
		return false, err
	}
	a.config.Log.Info("purged an expired volume", "volume", oldest.Name, "wwn", oldest.WWN.String())
	return true, nil
}

// purge destroys the snapshots first. A crash part way leaves a whole volume with fewer of them.
func (a *Array) purge(v *volume) error {
	if err := a.destroyInBatches(v.snapshots.Values()); err != nil {
		return err
	}
	return a.commit(func(t *engine.Txn) {
		volumeRecords.delete(t, v.ID.key())
		reservationRecords.delete(t, v.ID.key())
		t.DeleteMap(v.Map)
	}, func() {
		a.unfile(v)
		a.purgedTraffic = a.purgedTraffic.plus(v.meter.read())
		a.fileReservation(v, reserve.State{})
	})
}
