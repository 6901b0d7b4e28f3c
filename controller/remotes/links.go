package remotes

import (
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const linkRecords catalog.Records[link] = "link"

type linkKey struct {
	Remote catalog.ID `json:"remote"`
	Volume catalog.ID `json:"volume"`
}

func (k linkKey) name() string { return k.Remote.Key() + "-" + k.Volume.Key() }

// A link is the latest snapshot of a volume that a remote is known to have.
type link struct {
	linkKey
	Base  catalog.ID `json:"base"`
	Name  string     `json:"name"`
	Taken time.Time  `json:"taken"`
}

// A Copy describes the newest snapshot of a volume that a remote has been sent.
type Copy struct {
	Volume     string    `json:"volume"`
	Remote     string    `json:"remote"`
	Snapshot   string    `json:"snapshot"`
	TakenAt    time.Time `json:"taken_at"`
	AgeSeconds int64     `json:"age_seconds" doc:"Since it was taken. That much would be lost with this array."`
}

// Copies lists them by volume.
func (set *Set) Copies(at paging.Cursor) paging.Page[Copy] {
	set.mu.RLock()
	links := make([]link, 0, len(set.links))
	for _, l := range set.links {
		links = append(links, l)
	}
	set.mu.RUnlock()
	var all []Copy
	for _, l := range links {
		if name, live := set.Volumes.LiveName(l.Volume); live {
			all = append(all, Copy{name, set.NameOf(l.Remote), l.Name, l.Taken, int64(max(0, set.catalog.Time.Now().Sub(l.Taken).Seconds()))})
		}
	}
	return paging.OfSlice(all, at, func(c Copy) string { return c.Volume + " " + c.Remote })
}

// HolderOf implements [volumes.Holds].
func (set *Set) HolderOf(snapshot volumes.Ref) string {
	for _, r := range set.named.Scan {
		if set.links[linkKey{r.ID, snapshot.Volume}].Base == snapshot.Snapshot {
			return fmt.Sprintf("it is the latest that remote %q has, and the base of the next copy; unlinking the volume lets it go", r.Name)
		}
	}
	for _, t := range set.transfers {
		if slices.Contains(t.Snapshots, snapshot) {
			return "it is being sent, by job " + t.job
		}
	}
	return ""
}

func (set *Set) linking(links []link) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for _, l := range links {
			linkRecords.Put(t, l.name(), l)
		}
	}, Apply: func() {
		for _, l := range links {
			set.links[l.linkKey] = l
		}
	}}
}

// unlinking requires a change in hand.
func (set *Set) unlinking(doomed func(linkKey) bool) catalog.Change {
	var keys []linkKey
	for k := range set.links {
		if doomed(k) {
			keys = append(keys, k)
		}
	}
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) {
		for _, k := range keys {
			linkRecords.Remove(t, k.name())
		}
	}, Apply: func() {
		for _, k := range keys {
			delete(set.links, k)
		}
	}}
}

// Unlink lets go of the bases of a volume, on this array alone. If they are then deleted, the next copy is a whole one.
func (set *Set) Unlink(volume string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	id, err := set.Volumes.IDOf(volume)
	if err != nil {
		return err
	}
	for _, t := range set.transfers {
		if slices.ContainsFunc(t.Snapshots, func(s volumes.Ref) bool { return s.Volume == id }) {
			return refusal.New(refusal.Conflict, "a snapshot of %q is being sent: cancel job %s first", volume, t.job)
		}
	}
	if err := set.Volumes.ReleaseBase(id); err != nil {
		return err
	}
	return set.catalog.CommitAll(set.unlinking(func(k linkKey) bool { return k.Volume == id }))
}

// unlinkPurged requires a change in hand.
func (set *Set) unlinkPurged() error {
	purged := func(k linkKey) bool { return !set.Volumes.Exists(k.Volume) }
	for k := range set.links {
		if purged(k) {
			return set.catalog.CommitAll(set.unlinking(purged))
		}
	}
	return nil
}
