package volumes

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A replica is a volume that only a remote changes. It holds what one of its snapshots does, and that one cannot be
// deleted, so replacing its contents discards nothing. While it is attached it stays as it is, since a host would not expect it to change.

var errReplica = refusal.New(refusal.Conflict, "the volume is a replica, which only its source changes: clone it, or promote it first")

// IsReadOnly reports whether no host may write to the subject. It requires a change in hand.
func (s Subject) IsReadOnly() bool { return s.snapshot != nil || s.volume.Replica }

// Promote makes a detached replica writable, with the latest contents that have arrived whole. Its source can send nothing more to it.
func (set *Set) Promote(name string) (Volume, error) {
	return set.changeRole(name, false, func(v *volume) error {
		return set.catchUp(v, func(r *volumeRecord) { r.Replica, r.Shown = false, 0 })
	})
}

// Demote makes a detached volume a replica. Its contents are kept as a snapshot, since what arrives next will replace them.
func (set *Set) Demote(name string) (Volume, error) {
	return set.changeRole(name, true, func(v *volume) error {
		kept, err := set.planSnapshots(v.freeSnapshotName(set.catalog.Time.Stamp().Format("before-demote-20060102-150405")), []string{name})
		if err != nil {
			return err
		}
		r := v.volumeRecord
		return set.catalog.CommitAll(set.taking(kept), catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
			r.Replica, r.Shown = true, kept[0].ID
			r.put(t)
		}, Apply: func() { v.follow(r) }})
	})
}

// changeRole succeeds at once if the volume has the role already.
func (set *Set) changeRole(name string, replica bool, change func(*volume) error) (Volume, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.find(name)
	if err == nil && v.Replica != replica {
		if err = set.checkDetached(v.subject()); err == nil {
			err = change(v)
		}
	}
	if err != nil {
		return Volume{}, err
	}
	return set.describe(v), nil
}

// lagsBehind returns the snapshot that arrived while a replica was attached, if one did.
func (v *volume) lagsBehind() *snapshot {
	if s, found := v.snapshots.Get(v.Received.Key()); found && v.Stale {
		return s
	}
	return nil
}

// catchUp gives a detached replica its latest contents, and edits its record too.
func (set *Set) catchUp(v *volume, edit func(*volumeRecord)) error {
	r, latest := v.volumeRecord, v.lagsBehind()
	if r.Stale = false; latest != nil {
		r.Shown = latest.ID
	}
	edit(&r)
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		if latest != nil {
			r.Map, r.Size = t.CloneMap(latest.Map, v.owner()), latest.Size
			t.DeleteMap(v.Map)
		}
		r.put(t)
	}, func() { v.follow(r) })
}

// catchUpDetached is a chore.
func (set *Set) catchUpDetached() (err error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	for _, v := range slices.DeleteFunc(set.live.Values(), func(v *volume) bool { return !v.Stale || set.attachments.Has(v.ID) }) {
		err = cmp.Or(err, set.catchUp(v, func(*volumeRecord) {}))
	}
	return err
}

// ReleaseBase lets the latest snapshot that a volume has received be deleted. It requires a change in hand.
func (set *Set) ReleaseBase(id catalog.ID) error {
	v := set.byID[id]
	if v.Stale {
		if err := set.checkDetached(v.subject()); err != nil {
			return err
		}
	}
	if v.Received == 0 {
		return nil
	}
	return set.catchUp(v, func(r *volumeRecord) { r.Received = 0 })
}
