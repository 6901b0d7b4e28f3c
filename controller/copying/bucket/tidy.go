package bucket

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// This file deletes snapshots, and frees their space.

const (
	// Patience is how long another array's unfinished layer is kept while nothing more of it comes.
	Patience = 30 * 24 * time.Hour
	// A hidden layer is merged into those above it once they change 1/mergeShare as many blocks as it has. That
	// bounds both the space that it can waste, and how often its blocks are copied.
	mergeShare = 4
	// longRun is how many hidden layers gather on a large one before they are merged without it.
	longRun = 16
	// Copying so many blocks costs too little to wait for.
	fewBlocks = 4096
)

// delete hides a layer, or starts its wait for that.
func (b *Bucket) delete(l *layer) {
	if l.Deleted == nil || l.Deleted.By != b.Array {
		l.Deleted = &deletion{b.Array, b.Now().Age, b.Delay()}
	}
	b.hideIfDue(l)
}

func (b *Bucket) hideIfDue(l *layer) {
	if d := l.Deleted; d != nil && d.By == b.Array && b.Now().Passed(d.Age, max(d.Delay, b.Delay())) {
		l.State, l.Deleted = hidden, nil
	}
}

// retain deletes all but the last so many of a schedule's snapshots. It counts none that cannot be restored.
func (b *Bucket) retain(g *ledger, origin catalog.UID, keep int) error {
	sound, unchanged := g.sound(), errUnchanged
	for _, l := range slices.Backward(g.Layers) {
		switch {
		case l.State != listed || l.Origin != origin || l.Deleted != nil:
		case keep == 0:
			b.delete(l)
			unchanged = nil
		case sound[l.Snapshot.UID]:
			keep--
		}
	}
	return unchanged
}

// Delete takes a snapshot off the list, once the purge delay has passed. Tidy frees its space.
func (b *Bucket) Delete(ctx context.Context, s *copying.Snapshot) error {
	return b.update(ctx, s.Family, func(g *ledger) error {
		l := g.kept(s.UID)
		if l == nil || l.State != listed {
			return errUnchanged
		}
		b.delete(l)
		return nil
	})
}

// sweep dooms the layers that nothing needs.
func (b *Bucket) sweep(g *ledger) {
	for _, l := range g.Layers {
		if l.State == listed {
			b.hideIfDue(l)
		} else if l.isPending() && b.isForsaken(g, l) {
			l.State = doomed
		}
	}
	for again := true; again; {
		children := g.children()
		again = false
		for _, l := range g.Layers {
			if l.State == hidden && children[l.Snapshot.UID] == 0 {
				l.State, again = doomed, true
			}
		}
	}
}

// isForsaken goes by this array's age, since either array's clock may be wrong.
func (b *Bucket) isForsaken(g *ledger, l *layer) bool {
	switch since, noticed := l.Noticed[b.Array]; {
	case l.Merging:
		return g.ingredients(l) == nil
	case l.Writer == b.Array:
		return !b.Sending(l.Snapshot.UID)
	case noticed:
		return b.Now().Passed(since, Patience)
	case l.Noticed == nil:
		l.Noticed = map[string]clock.Age{}
	}
	l.Noticed[b.Array] = b.Now().Age
	return false
}

// ingredients returns the layers that a merge is made from, or nil if it can no longer be.
func (g *ledger) ingredients(merged *layer) []*layer {
	if chain := g.chain(merged.Snapshot.UID, merged.Parent); len(chain) > 1 && g.isSound(merged.Snapshot.UID) {
		return chain
	}
	return nil
}

// nextMerge returns a layer that would take the place of a listed one and of hidden ones that only it needs, or nil if none is worth making.
func (g *ledger) nextMerge() *layer {
	children, sound, needless := g.children(), g.sound(), map[catalog.UID]*layer{}
	for _, l := range g.Layers {
		if l.State == hidden && children[l.Snapshot.UID] == 1 {
			needless[l.Snapshot.UID] = l
		}
	}
	for _, top := range g.Layers {
		if top.State != listed || !sound[top.Snapshot.UID] {
			continue
		}
		var run []*layer
		for l := needless[top.Parent]; l != nil && len(run) < len(g.Layers); l = needless[l.Parent] {
			run = append(run, l)
		}
		if deepest := deepestWorthMerging(top, run); deepest != nil {
			return &layer{Snapshot: top.Snapshot, Parent: deepest.Parent, Merging: true}
		}
	}
	return nil
}

// deepestWorthMerging takes the hidden layers under a listed one, the nearest first.
func deepestWorthMerging(top *layer, run []*layer) (deepest *layer) {
	changedAbove, hiddenBlocks := top.Changed, int64(0)
	for i, l := range run {
		hiddenBlocks += l.Stored
		isWorthIt := l.Stored <= max(fewBlocks, changedAbove*mergeShare) && top.Stored <= max(fewBlocks, hiddenBlocks*mergeShare)
		if isWorthIt && (i == len(run)-1 || i+1 >= longRun) {
			deepest = l
		}
		changedAbove += l.Changed
	}
	return deepest
}

// A Copy runs a copier from a block to the end of a snapshot. The sink takes one batch at a time.
type Copy func(ctx context.Context, source delta.Source, sink delta.Sink, s *copying.Snapshot, from int64) error

// Tidy frees what it is worth freeing of a volume's deleted snapshots.
func (b *Bucket) Tidy(ctx context.Context, family catalog.UID, run Copy) error {
	for {
		var p plan
		err := b.update(ctx, family, func(g *ledger) (err error) {
			p, err = b.plan(g)
			return err
		})
		switch {
		case err != nil || len(p.dead) == 0 && p.merged == nil:
			return err
		case len(p.dead) > 0:
			err = b.bury(ctx, family, p.dead)
		default:
			err = b.merge(ctx, p.merged, p.ingredients, run)
		}
		if err != nil {
			return err
		}
	}
}

// A plan is the next step of tidying: layers to delete, or else one to make.
type plan struct {
	dead, ingredients []*layer
	merged            *layer
}

func (b *Bucket) plan(g *ledger) (p plan, err error) {
	before, _ := json.Marshal(g)
	b.sweep(g)
	if p.dead = slices.DeleteFunc(slices.Clone(g.Layers), func(l *layer) bool { return l.State != doomed }); len(p.dead) > 0 {
		return p, nil // and both copies of the ledger know of it before the packs go
	}
	if p.merged = g.find(func(l *layer) bool { return l.isPending() && l.Merging }); p.merged == nil {
		if p.merged = g.nextMerge(); p.merged != nil {
			err = b.add(g, p.merged)
		}
	}
	if p.merged != nil {
		p.ingredients = g.ingredients(p.merged)
	}
	if after, _ := json.Marshal(g); err == nil && slices.Equal(before, after) {
		err = errUnchanged
	}
	return p, err
}

func (b *Bucket) merge(ctx context.Context, merged *layer, chain []*layer, run Copy) error {
	w, err := b.resume(ctx, merged)
	if err == nil {
		err = run(ctx, b.sourceOf(chain), w.start(), &merged.Snapshot, w.from)
	}
	if errors.Is(err, ErrFull) { // the room that it has taken is better left to backups
		return cmp.Or(w.edit(ctx, func(l *layer) { l.State = doomed }), b.deletePacks(ctx, merged),
			refusal.New(refusal.Conflict, "the store has no room to copy what is left of %s's deleted snapshots", merged.Snapshot.Volume))
	} else if err != nil {
		return err
	}
	return b.update(ctx, merged.Snapshot.Family, func(g *ledger) error {
		l := g.byID(merged.ID)
		if l == nil || l.State != written || g.ingredients(l) == nil {
			return errUnchanged
		}
		g.install(l)
		return nil
	})
}

func (b *Bucket) bury(ctx context.Context, family catalog.UID, dead []*layer) error {
	for _, l := range dead {
		if err := b.deletePacks(ctx, l); err != nil {
			return err
		}
	}
	return b.update(ctx, family, func(g *ledger) error {
		g.Layers = slices.DeleteFunc(g.Layers, func(l *layer) bool {
			return slices.ContainsFunc(dead, func(d *layer) bool { return d.ID == l.ID })
		})
		return nil
	})
}

func (b *Bucket) deletePacks(ctx context.Context, l *layer) error {
	deleters, deleting := errgroup.WithContext(ctx)
	deleters.SetLimit(requests)
	err := b.each(deleting, packsOf(l.ID), func(name string) error {
		deleters.Go(func() error { return b.Objects.Delete(deleting, name) })
		return nil
	})
	return cmp.Or(deleters.Wait(), err)
}
