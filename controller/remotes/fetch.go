package remotes

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/jobs"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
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
	Deleted      bool      `json:"deleted,omitempty" doc:"In a bucket: only a purge delay still keeps it. Sending it again undoes that."`
	Damaged      bool      `json:"damaged,omitempty" doc:"In a bucket: it is built on an object that has been found damaged or missing."`
}

func (set *Set) listOf(ctx context.Context, name string) (r remote, all []bucket.Backup, err error) {
	if r, err = set.copyOf(name); err != nil {
		return r, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*askPatience) // a bucket has a ledger for each volume
	defer cancel()
	store, err := set.open(ctx, r, new(traffic))
	if err == nil {
		all, err = store.List(ctx)
	}
	if err != nil {
		return r, nil, refusal.New(refusal.Unavailable, "remote %q cannot be asked: %v", name, trust.Explain(err))
	}
	return r, all, nil
}

// lookUp finds a remote's "volume@snapshot".
func (set *Set) lookUp(ctx context.Context, name, snapshot string) (remote, copying.Snapshot, error) {
	r, all, err := set.listOf(ctx, name)
	if i := slices.IndexFunc(all, func(b bucket.Backup) bool { return b.Title() == snapshot }); i >= 0 {
		return r, all[i].Snapshot, nil
	}
	return r, copying.Snapshot{}, cmp.Or(err, refusal.BadField("snapshot", "remote %q has no snapshot %.130q; give it as volume@snapshot", name, snapshot))
}

// Snapshots asks a remote what it has been sent, by this array or any other. It lists that by volume, oldest first.
func (set *Set) Snapshots(ctx context.Context, name string, at paging.Cursor) (paging.Page[RemoteSnapshot], error) {
	if none := paging.Of(new(paging.Index[RemoteSnapshot]), at, paging.Itself); none.Refusal() != nil {
		return none, nil //nolint:nilerr // the page carries its refusal, and the remote need not be asked
	}
	_, all, err := set.listOf(ctx, name)
	described := make([]RemoteSnapshot, len(all))
	for i, s := range all {
		described[i] = RemoteSnapshot{s.Volume, s.Name, s.SizeBytes, s.WrittenBytes, s.CreatedAt.UTC(), s.Deleted, s.Damaged}
	}
	return paging.OfSlice(described, at, func(s RemoteSnapshot) string { return s.Volume + " " + s.CreatedAt.Format(time.RFC3339) + " " + s.Name }), err
}

// Fetch starts a job that makes a volume of a remote's "volume@snapshot". The volume appears when it is whole.
func (set *Set) Fetch(ctx context.Context, remoteName, snapshot, name string) (jobs.Job, error) {
	_, s, err := set.lookUp(ctx, remoteName, snapshot)
	if err != nil {
		return jobs.Job{}, err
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
	return set.start(transferRecord{Remote: r.ID, Title: snapshot, Fetch: &fetch{catalog.NewUID(), s, name}})
}

func (e *effort) fetch(ctx context.Context, store store) error {
	f := e.transfer.Fetch
	source, err := store.Source(ctx, &f.Snapshot)
	if err != nil {
		return err
	}
	wanted, err := e.Receiver.BeginFetch(f.Key, f.Snapshot)
	if err == nil {
		err = e.copy(ctx, source, e.Receiver.Sink(wanted.Session), &f.Snapshot, wanted.From, 0)
	}
	if err == nil {
		err = e.catalog.Engine.Merge()
	}
	if err != nil {
		return err
	}
	origin := e.remote().Name + ":" + f.Snapshot.Title()
	e.catalog.BeginChange()
	defer e.catalog.EndChange()
	changes, err := e.Receiver.PlanFetched(f.Key, f.Snapshot, f.Name, origin)
	if err != nil {
		return err
	}
	return e.finish(changes)
}
