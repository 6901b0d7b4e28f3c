package bucket

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// maxFindings bounds what a verification keeps of them.
const maxFindings = 100

// A Verification reads every object, and can go on after a failure that may pass.
type Verification struct {
	// Findings name the first objects that were found wanting, and Count is how many were.
	Findings []error
	Count    int
	// Progress hears of each pack: how many blocks are done, and how many the ledgers have.
	Progress func(done, total int64)

	// passed counts each layer's packs that have been read.
	passed map[catalog.UID]int
}

func (v *Verification) note(findings ...error) {
	for _, f := range findings {
		if !slices.ContainsFunc(v.Findings, func(other error) bool { return other.Error() == f.Error() }) {
			v.Findings, v.Count = append(v.Findings, f)[:min(len(v.Findings)+1, maxFindings)], v.Count+1
		}
	}
}

// Verify also mends the copies of the key and of ledgers from each other, and marks damaged layers, so that no later backup builds on them.
func (b *Bucket) Verify(ctx context.Context, v *Verification) error {
	mended, err := b.keepKey(ctx)
	if v.note(mended...); err != nil {
		return err
	}
	families, err := b.Families(ctx)
	var layers []*layer
	var done, total int64
	for i := 0; i < len(families) && err == nil; i++ {
		var kept []*layer
		kept, err = b.verifyLedger(ctx, v, families[i])
		layers = append(layers, kept...)
	}
	for _, l := range layers {
		total += l.Stored
	}
	if v.passed == nil {
		v.passed = map[catalog.UID]int{}
	}
	for i := 0; i < len(layers) && err == nil; i++ {
		l := layers[i]
		err = b.verifyLayer(ctx, v, l, func() { v.Progress(done+l.Stored/int64(l.Packs)*int64(v.passed[l.ID]), total) })
		done += l.Stored
	}
	return err
}

func (b *Bucket) verifyLedger(ctx context.Context, v *Verification, family catalog.UID) (kept []*layer, _ error) {
	lost, generations := 0, map[int64]bool{}
	for _, name := range []string{ledgerName(family), ledgerName(family) + spare} {
		if g, _, err := b.readCopy(ctx, name); isDamage(err) {
			v.note(err)
			lost++
		} else if err != nil {
			return nil, err
		} else {
			generations[g.Generation] = true
		}
	}
	if lost == 2 {
		return nil, nil
	}
	err := b.update(ctx, family, func(g *ledger) error {
		if kept = slices.DeleteFunc(slices.Clone(g.Layers), func(l *layer) bool { return !l.isKept() }); lost == 0 && len(generations) == 1 {
			return errUnchanged
		}
		return nil
	})
	return kept, err
}

func (b *Bucket) verifyLayer(ctx context.Context, v *Verification, l *layer, progress func()) error {
	sound := v.passed[l.ID] == 0
	for ; v.passed[l.ID] < l.Packs; progress() {
		err := b.verifyPack(ctx, packName(l.ID, v.passed[l.ID]))
		if damage, is := errors.AsType[*DamageError](err); is {
			var stands bool
			if stands, err = b.condemn(ctx, l.Snapshot.Family, damage); err != nil || !stands {
				return err
			}
			v.note(damage)
			sound = false
		} else if err != nil {
			return err
		}
		v.passed[l.ID]++
	}
	if !sound || !l.Damaged {
		return nil
	}
	return b.update(ctx, l.Snapshot.Family, func(g *ledger) error { // someone has put the objects back
		if l := g.byID(l.ID); l != nil {
			l.Damaged = false
		}
		return nil
	})
}

func (b *Bucket) verifyPack(ctx context.Context, name string) error {
	object, _, err := b.Objects.Get(ctx, name, 0, pack.MaxSize)
	if err != nil {
		return blame(name, err)
	}
	m, err := b.Key.Secret.ReadManifest(name, object)
	if err != nil {
		return blame(name, err)
	}
	var stored, block [base.BlockSize]byte
	for i, p := range m.Places {
		if m.Changes[i].IsHole() {
			continue
		}
		f, err := m.Frames.Open(p, object[min(int64(len(object)), m.Frames.Start+int64(p.Offset)):], stored[:])
		if err != nil || codec.Decode(f.Codec, block[:], f.Bytes) != nil || sha256.Sum256(block[:]) != m.Changes[i].Fingerprint {
			return blame(name, pack.ErrDamaged)
		}
	}
	return nil
}

// condemn marks the layer of a pack as damaged, and reports whether that layer is still needed. Credentials that only read can find that out too.
func (b *Bucket) condemn(ctx context.Context, family catalog.UID, d *DamageError) (stands bool, _ error) {
	err := b.update(ctx, family, func(g *ledger) error {
		l := g.find(func(l *layer) bool { return l.isKept() && strings.HasPrefix(d.Object, packsOf(l.ID)) })
		if stands = l != nil; !stands || l.Damaged {
			return errUnchanged
		}
		l.Damaged = true
		return nil
	})
	if _, refused := errors.AsType[*refusal.Error](err); stands && refused {
		return true, nil
	}
	return stands, err
}
