package bucket

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/delta"
)

const (
	// remembered is more batches than a copier has under way.
	remembered = 128
	// One request reads frames that are at most maxGap apart, and at most maxRead in all.
	maxGap, maxRead = 64 << 10, 1 << 20
	// readsPerBatch are under way at once.
	readsPerBatch = 2
)

var errMerged = errors.New("the layers have been merged meanwhile")

// A source reads a chain of layers, in order.
type source struct {
	*Bucket
	chain []*layer

	listing sync.Mutex
	overlay *overlay

	mu     sync.Mutex
	recent [][]entry
}

// Source reads a listed snapshot.
func (b *Bucket) Source(ctx context.Context, s *copying.Snapshot) (delta.Source, error) {
	g, _, err := b.read(ctx, s.Family)
	if err != nil {
		return nil, err
	}
	chain := g.chain(s.UID, catalog.UID{})
	if chain == nil || chain[0].State != listed {
		return nil, refusal.New(refusal.NotFound, "%s has been deleted from the bucket", s.Title())
	}
	return b.sourceOf(chain), nil
}

func (b *Bucket) sourceOf(chain []*layer) *source {
	return &source{Bucket: b, chain: chain, overlay: b.newOverlay(chain)}
}

func (s *source) Changes(ctx context.Context, from int64) ([]delta.Change, int64, error) {
	s.listing.Lock()
	defer s.listing.Unlock()
	if from < s.overlay.at {
		s.overlay = s.newOverlay(s.chain)
	}
	s.overlay.at = from
	entries, err := s.overlay.take(ctx, delta.MaxBatch)
	if err != nil {
		return nil, 0, s.explain(ctx, err)
	}
	changes := make([]delta.Change, len(entries))
	for i := range entries {
		changes[i] = entries[i].Change
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recent = append(s.recent[max(0, len(s.recent)-remembered):], entries)
	return changes, s.overlay.at, nil
}

// locate finds changes that were listed lately.
func (s *source) locate(wanted []delta.Change) (found []entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, entries := range s.recent {
		if len(entries) == 0 || entries[0].Block > wanted[0].Block || entries[len(entries)-1].Block < wanted[0].Block {
			continue
		}
		for _, e := range entries {
			if len(found) < len(wanted) && e.Change == wanted[len(found)] && !e.IsHole() {
				found = append(found, e)
			}
		}
	}
	return found
}

// Frames takes changes from one recent answer of Changes.
func (s *source) Frames(ctx context.Context, wanted []delta.Change, memory []byte) ([]delta.Frame, error) {
	entries := s.locate(wanted)
	if len(entries) != len(wanted) {
		return nil, delta.ErrMalformed
	}
	order := make([]int, len(entries))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(entries[a].pack.Name, entries[b].pack.Name), cmp.Compare(entries[a].place.Offset, entries[b].place.Offset))
	})
	frames := make([]delta.Frame, len(entries))
	readers, reading := errgroup.WithContext(ctx)
	readers.SetLimit(readsPerBatch)
	for len(order) > 0 {
		run := order[:neighbours(entries, order)]
		order = order[len(run):]
		readers.Go(func() error {
			from, first, last := entries[run[0]].pack, entries[run[0]].place, entries[run[len(run)-1]].place
			sealed, _, err := s.Objects.Get(reading, from.Name, from.Start+int64(first.Offset), int(last.Offset-first.Offset)+int(last.Length))
			for _, i := range run {
				if p := entries[i].place; err == nil {
					frames[i], err = from.Open(p, sealed[min(len(sealed), int(p.Offset-first.Offset)):], memory[i*base.BlockSize:][:base.BlockSize])
				}
			}
			return blame(from.Name, err)
		})
	}
	return frames, s.explain(ctx, readers.Wait())
}

// neighbours counts those at the start of an order that one request should read.
func neighbours(entries []entry, order []int) (n int) {
	first := entries[order[0]]
	for n = 1; n < len(order); n++ {
		e := entries[order[n]]
		if e.pack.Name != first.pack.Name || e.place.Offset-entries[order[n-1]].place.Offset > maxGap+pack.MaxSealedFrame || e.place.Offset-first.place.Offset > maxRead {
			break
		}
	}
	return n
}

// explain tells damage from a pack that a merge has deleted since the ledger was read.
func (s *source) explain(ctx context.Context, err error) error {
	damage, is := errors.AsType[*DamageError](err)
	if !is {
		return err
	}
	if stands, err := s.condemn(ctx, s.chain[0].Snapshot.Family, damage); err != nil {
		return err
	} else if !stands {
		return errMerged
	}
	return damage
}
