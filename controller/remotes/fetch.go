package remotes

import (
	"context"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/jobs"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// A fetch makes a volume of a remote's snapshot.
type fetch struct {
	// Key names what has arrived.
	Key      catalog.UID      `json:"key"`
	Snapshot copying.Snapshot `json:"snapshot"`
	Name     string           `json:"name"`
}

// RemoteSnapshot describes what can be fetched.
type RemoteSnapshot struct {
	Volume       string    `json:"volume"`
	Name         string    `json:"name"`
	SizeBytes    int64     `json:"size_bytes"`
	WrittenBytes int64     `json:"written_bytes" doc:"Its blocks that are not zero."`
	CreatedAt    time.Time `json:"created_at"`
}

func (set *Set) listOf(ctx context.Context, name string) (all []copying.Snapshot, _ error) {
	r, err := set.copyOf(name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, askPatience)
	defer cancel()
	store := set.connect(ctx, r, new(traffic))
	for after := (catalog.UID{}); len(all) <= volumes.MaxSnapshots; after = all[len(all)-1].UID {
		some, err := store.List(ctx, after)
		if err != nil {
			return nil, refusal.New(refusal.Unavailable, "remote %q cannot be asked: %v", name, trust.Explain(err))
		} else if len(some) == 0 {
			return all, nil
		}
		all = append(all, some...)
	}
	return nil, refusal.New(refusal.Unavailable, "remote %q lists more snapshots than an array can have", name)
}

// Snapshots asks a remote what it has been sent, by this array or any other. It lists that by volume, oldest first.
func (set *Set) Snapshots(ctx context.Context, name string, at paging.Cursor) (paging.Page[RemoteSnapshot], error) {
	if none := paging.Of(new(paging.Index[RemoteSnapshot]), at, paging.Itself); none.Refusal() != nil {
		return none, nil // without troubling the remote
	}
	all, err := set.listOf(ctx, name)
	described := make([]RemoteSnapshot, len(all))
	for i, s := range all {
		described[i] = RemoteSnapshot{s.Volume, s.Name, s.SizeBytes, s.WrittenBytes, s.CreatedAt.UTC()}
	}
	return paging.OfSlice(described, at, func(s RemoteSnapshot) string { return s.Volume + " " + s.CreatedAt.Format(time.RFC3339) + " " + s.Name }), err
}

// Fetch starts a job that makes a volume of a remote's "volume@snapshot". The volume appears when it is whole.
func (set *Set) Fetch(ctx context.Context, remoteName, snapshot, name string) (jobs.Job, error) {
	all, err := set.listOf(ctx, remoteName)
	if err != nil {
		return jobs.Job{}, err
	}
	i := slices.IndexFunc(all, func(s copying.Snapshot) bool { return s.Title() == snapshot })
	if i < 0 {
		return jobs.Job{}, refusal.BadField("snapshot", "remote %q has been sent no snapshot %.130q; give it as volume@snapshot", remoteName, snapshot)
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	r, err := set.find(remoteName)
	if err == nil {
		err = set.Volumes.CheckNewVolume(name)
	}
	if err != nil {
		return jobs.Job{}, err
	}
	for _, t := range set.transfers {
		if t.Fetch != nil && t.Fetch.Name == name {
			return jobs.Job{}, refusal.Clash("name", "job %s is fetching a volume %q already", t.job, name)
		}
	}
	return set.start(transferRecord{Remote: r.ID, Title: snapshot, Fetch: &fetch{catalog.NewUID(), all[i], name}})
}

func (e *effort) fetch(ctx context.Context, store copying.Store) error {
	f := e.transfer.Fetch
	wanted, err := e.Receiver.BeginFetch(f.Key, f.Snapshot)
	if err == nil {
		err = e.copy(ctx, store.Source(f.Snapshot.UID), e.Receiver.Sink(wanted.Session), &f.Snapshot, wanted.From, 0)
	}
	if err == nil {
		err = e.catalog.Engine.Merge()
	}
	if err != nil {
		return err
	}
	source := e.remote().Name + ":" + f.Snapshot.Title()
	e.catalog.BeginChange()
	defer e.catalog.EndChange()
	changes, err := e.Receiver.PlanFetched(f.Key, f.Snapshot, f.Name, source)
	if err != nil {
		return err
	}
	return e.finish(changes)
}
