package remotes

import (
	"context"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/copying/peer"
	"github.com/basalt-storage/basalt/controller/copying/s3"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// A store is a remote of either kind, for one attempt.
type store interface {
	Begin(context.Context, copying.Offer) (copying.Reception, error)
	Sink(session catalog.UID) delta.Sink
	Publish(context.Context, copying.Delivery) (latest []bool, err error)
	Abandon(context.Context, *copying.Snapshot) error
	List(context.Context) ([]bucket.Backup, error)
	Source(context.Context, *copying.Snapshot) (delta.Source, error)
}

// open gives the store connections of its own, which end with ctx.
func (set *Set) open(ctx context.Context, r remote, counts *traffic) (store, error) {
	if r.Bucket == nil {
		return otherArray{set.connect(ctx, r, counts)}, nil
	}
	return set.openBucket(ctx, r, counts)
}

func (set *Set) openBucket(ctx context.Context, r remote, counts *traffic) (*bucket.Bucket, error) {
	objects, err := s3.Open(r.Bucket.Address, set.transport(ctx, r, counts))
	return bucket.New(ctx, bucket.Config{
		Objects: objects, Key: r.Bucket.Key, PackSize: int(min(maxPackSize, max(set.Memory, engine.MinMemory)/packPart)),
		Array: set.catalog.ArrayID(), Now: set.catalog.Clock.Read, Sending: set.isSending,
		Delay: func() time.Duration { return time.Duration(set.Volumes.PurgeDelay().Hours) * time.Hour },
	}), err
}

func (set *Set) isSending(snapshot catalog.UID) bool {
	var refs []volumes.Ref
	set.mu.RLock()
	for _, t := range set.transfers {
		refs = append(refs, t.Snapshots...)
	}
	set.mu.RUnlock()
	return slices.ContainsFunc(refs, func(ref volumes.Ref) bool {
		o, _ := set.Volumes.Offer(ref, 0)
		return o.UID == snapshot
	})
}

type otherArray struct{ *peer.Client }

func (a otherArray) Abandon(ctx context.Context, s *copying.Snapshot) error {
	return a.Client.Abandon(ctx, s.UID)
}

func (a otherArray) Source(_ context.Context, s *copying.Snapshot) (delta.Source, error) {
	return a.Client.Source(s.UID), nil
}

func (a otherArray) List(ctx context.Context) (all []bucket.Backup, _ error) {
	for after := (catalog.UID{}); len(all) <= volumes.MaxSnapshots; after = all[len(all)-1].UID {
		some, err := a.Client.List(ctx, after)
		if err != nil || len(some) == 0 {
			return all, err
		}
		for _, s := range some {
			all = append(all, bucket.Backup{Snapshot: s})
		}
	}
	return nil, refusal.New(refusal.Unavailable, "it lists more snapshots than an array can have")
}
