package bucket

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// This file has the steps of a send, as package copying describes them.

// requests is how many small ones are under way at once.
const requests = 16

var errLayerGone = errors.New("the copy must begin again, since what had arrived has been dropped")

// Begin builds on the nearest snapshot that is not known to be damaged.
func (b *Bucket) Begin(ctx context.Context, o copying.Offer) (copying.Reception, error) {
	if _, err := b.keepKey(ctx); err != nil {
		return copying.Reception{}, err
	}
	var l *layer
	err := b.update(ctx, o.Family, func(g *ledger) error {
		sound := g.sound()
		if l = g.arriving(o.UID); sound[o.UID] {
			l = nil
			return errUnchanged
		} else if l != nil && (l.Parent.IsZero() || o.Knows(l.Parent) && sound[l.Parent]) {
			return errUnchanged
		} else if l != nil {
			l.State = doomed
		} else if err := b.admit(ctx, g); err != nil {
			return err
		}
		l = &layer{Snapshot: o.Snapshot}
		kin := slices.Concat(o.Older, o.Newer)
		if i := slices.IndexFunc(kin, func(uid catalog.UID) bool { return sound[uid] }); i >= 0 {
			l.Parent = kin[i]
		}
		return b.add(g, l)
	})
	if err != nil || l == nil || l.State == written {
		return copying.Reception{}, err
	}
	w, err := b.resume(ctx, l)
	if err != nil {
		return copying.Reception{}, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writers[l.ID] = w
	return copying.Reception{Base: l.Parent, From: w.from, Session: l.ID}, nil
}

// admit refuses a volume that the bucket has never had, if it has had too many.
func (b *Bucket) admit(ctx context.Context, g *ledger) error {
	if g.Generation > 0 {
		return nil
	}
	families, err := b.Families(ctx)
	if len(families) >= MaxVolumes {
		return errTooManyVolumes
	}
	return err
}

// add leaves the last places to merges, which are what makes room.
func (b *Bucket) add(g *ledger, l *layer) error {
	if room := MaxLayers - len(g.Layers); room == 0 || room < 16 && !l.Merging {
		return refusal.New(refusal.Conflict, "the bucket has as many snapshots of %s as it can hold: delete some", l.Snapshot.Volume)
	}
	l.ID, l.State, l.Writer = catalog.NewUID(), writing, b.Array
	g.Layers = append(g.Layers, l)
	return nil
}

// Sink takes one batch at a time, in order.
func (b *Bucket) Sink(session catalog.UID) delta.Sink {
	b.mu.Lock()
	defer b.mu.Unlock()
	defer delete(b.writers, session)
	return b.writers[session].start()
}

// Publish lists the snapshots one by one, and only then deletes old ones. So there is always a whole group.
func (b *Bucket) Publish(ctx context.Context, d copying.Delivery) (latest []bool, err error) {
	latest = make([]bool, len(d.Offers))
	for i := 0; i < len(d.Offers) && err == nil; i++ {
		o := &d.Offers[i]
		err = b.update(ctx, o.Family, func(g *ledger) error {
			latest[i] = !slices.ContainsFunc(o.Newer, g.isSound)
			return g.publish(o, d.Origin)
		})
	}
	for i := 0; i < len(d.Offers) && err == nil && !d.Origin.IsZero(); i++ {
		err = b.update(ctx, d.Offers[i].Family, func(g *ledger) error { return b.retain(g, d.Origin, d.Keep) })
	}
	return latest, err
}

func (g *ledger) publish(o *copying.Offer, origin catalog.UID) error {
	if l := g.arriving(o.UID); l != nil && g.isSound(o.UID) {
		l.State = doomed
	} else if l != nil && l.State == written && (l.Parent.IsZero() || g.isSound(l.Parent)) {
		g.install(l)
	}
	if !g.isSound(o.UID) {
		return errLayerGone
	}
	l := g.kept(o.UID)
	if l.State, l.Deleted = listed, nil; l.Origin.IsZero() {
		l.Origin = origin
	}
	return nil
}

// Abandon dooms what has arrived of a snapshot. Tidy deletes it.
func (b *Bucket) Abandon(ctx context.Context, s *copying.Snapshot) error {
	return b.update(ctx, s.Family, func(g *ledger) error {
		l := g.arriving(s.UID)
		if l == nil {
			return errUnchanged
		}
		l.State = doomed
		return nil
	})
}

// A Backup is a snapshot that a bucket lists.
type Backup struct {
	copying.Snapshot
	// Deleted is set while a purge delay keeps it, and Damaged once an object that it needs has been found wanting.
	Deleted, Damaged bool
}

// List adds a part of its UID to each of those that share a title, so that no title passes from one to another. It leaves out a volume whose ledger is lost, which Verify names.
func (b *Bucket) List(ctx context.Context) ([]Backup, error) {
	families, err := b.Families(ctx)
	found := make([][]Backup, len(families))
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(requests)
	for i, family := range families {
		readers.Go(func() error {
			g, _, err := b.read(ctx, family)
			if err == nil {
				found[i] = g.backups()
			} else if !isDamage(err) {
				return err
			}
			return nil
		})
	}
	if err = errors.Join(err, readers.Wait()); err != nil {
		return nil, err
	}
	all, bearers := slices.Concat(found...), map[string]int{}
	slices.SortStableFunc(all, func(a, b Backup) int { return a.CreatedAt.Compare(b.CreatedAt) })
	for i := range all {
		bearers[all[i].Title()]++
	}
	for i := range all {
		if bearers[all[i].Title()] > 1 {
			all[i].Name = fmt.Sprintf("%.54s-%.8s", all[i].Name, all[i].UID)
		}
	}
	return all, nil
}

func (g *ledger) backups() (all []Backup) {
	sound := g.sound()
	for _, l := range g.Layers {
		if l.State == listed {
			all = append(all, Backup{l.Snapshot, l.Deleted != nil, !sound[l.Snapshot.UID]})
		}
	}
	return all
}
