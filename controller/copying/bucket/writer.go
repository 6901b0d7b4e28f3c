package bucket

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// touchEvery is how often the ledger is told that a layer is still being written.
const touchEvery = time.Hour

// A writer is the sink of a layer. It fills one pack while the last is on its way. Packs thus arrive in
// order, and how many there are says where to go on.
type writer struct {
	*Bucket
	layer *layer
	// The pack that is being filled has this number, and starts at this block.
	number int
	from   int64

	filling, sending *pack.Builder
	upload           errgroup.Group
	touched          clock.Age
	// offered waits for its frames.
	offered []delta.Change
}

// resume goes on after the last pack that has arrived.
func (b *Bucket) resume(ctx context.Context, l *layer) (*writer, error) {
	w := &writer{Bucket: b, layer: l}
	err := b.each(ctx, packsOf(l.ID), func(name string) error {
		if name != packName(l.ID, w.number) {
			return blame(packName(l.ID, w.number), ErrMissing)
		}
		w.number++
		return nil
	})
	if err == nil && w.number > 0 {
		var last *pack.Manifest
		if last, err = b.manifest(ctx, l, w.number-1); err == nil {
			w.from, l.Tally = last.Until, last.Tally
		}
	}
	if isDamage(err) { // nothing needs it yet, so it is written afresh
		return nil, errors.Join(errLayerGone, w.edit(ctx, func(l *layer) { l.State = doomed }))
	}
	return w, err
}

// start takes the memory for a pack.
func (w *writer) start() *writer {
	w.filling, w.touched = w.Key.Secret.NewBuilder(packName(w.layer.ID, w.number), w.from, nil), w.Now().Age
	return w
}

func (w *writer) Offer(_ context.Context, changes []delta.Change) ([]bool, error) {
	w.offered = changes
	lacking := slices.Repeat([]bool{true}, len(changes))
	if slices.ContainsFunc(changes, func(c delta.Change) bool { return !c.IsHole() }) {
		return lacking, nil
	}
	return lacking, w.take(nil)
}

func (w *writer) Put(_ context.Context, _ []delta.Change, frames []delta.Frame) error {
	return w.take(frames)
}

// take adds the changes that were offered, holes and all.
func (w *writer) take(frames []delta.Frame) error {
	for _, c := range w.offered {
		if w.filling.IsFull(w.PackSize) {
			if err := w.send(c.Block); err != nil {
				return err
			}
		}
		var frame delta.Frame
		if !c.IsHole() {
			frame, frames = frames[0], frames[1:]
			w.layer.Stored++
		}
		w.filling.Add(c, frame)
		w.layer.Changed += c.Count
	}
	return nil
}

// send writes only where there is nothing, so that a request left over from an earlier attempt can replace no pack.
func (w *writer) send(until int64) error {
	if err := w.upload.Wait(); err != nil {
		return err
	}
	name, object := packName(w.layer.ID, w.number), w.filling.Finish(until, w.layer.Tally)
	w.upload.Go(func() error { return w.Objects.Put(w.ctx, name, object, Absent) })
	w.number, w.from = w.number+1, until
	w.filling, w.sending = w.Key.Secret.NewBuilder(packName(w.layer.ID, w.number), until, w.sending), w.filling
	if now := w.Now(); now.Passed(w.touched, touchEvery) {
		w.touched = now.Age
		return w.edit(w.ctx, func(*layer) {})
	}
	return nil
}

// Settle has work only at the end, since every pack that arrives is progress.
func (w *writer) Settle(ctx context.Context, before int64) error {
	if before < w.layer.blocks() {
		return nil
	}
	if w.from < before {
		if err := w.send(before); err != nil {
			return err
		}
	}
	if err := w.upload.Wait(); err != nil {
		return err
	}
	return w.edit(ctx, func(l *layer) { l.State, l.Packs, l.Tally = written, w.number, w.layer.Tally })
}

// edit changes the layer in its ledger. If someone has dropped it, the packs that came after that are deleted here.
func (w *writer) edit(ctx context.Context, change func(*layer)) error {
	orphaned := false
	err := w.update(ctx, w.layer.Snapshot.Family, func(g *ledger) error {
		l := g.byID(w.layer.ID)
		if orphaned = l == nil; orphaned || !l.isPending() {
			return errLayerGone
		}
		l.Noticed = nil
		change(l)
		return nil
	})
	if orphaned {
		return errors.Join(err, w.upload.Wait(), w.deletePacks(ctx, w.layer))
	}
	return err
}
