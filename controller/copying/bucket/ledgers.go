package bucket

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// This file reads and writes ledgers.

const (
	maxLedgerSize = MaxLayers << 10
	// MaxVolumes bounds those that a bucket has ever had.
	MaxVolumes = 10_000
	// races is how often a change is tried at once, before the job takes its pause.
	races = 8
)

func ledgerName(family catalog.UID) string { return ledgers + family.String() }

func (b *Bucket) readCopy(ctx context.Context, name string) (*ledger, Version, error) {
	object, version, err := b.Objects.Get(ctx, name, 0, maxLedgerSize)
	if errors.Is(err, ErrMissing) {
		version = Absent
	}
	var g *ledger
	if err == nil {
		object, err = b.Key.Secret.Open(name, object)
	}
	if err == nil {
		g, err = decodeLedger(object)
	}
	return g, version, blame(name, err)
}

// read returns an empty ledger for a volume that has none. The version is the first copy's, even if that is damaged.
func (b *Bucket) read(ctx context.Context, family catalog.UID) (*ledger, Version, error) {
	g, version, err := b.readCopy(ctx, ledgerName(family))
	if !isDamage(err) {
		return g, version, err
	}
	g, spareVersion, spareErr := b.readCopy(ctx, ledgerName(family)+spare)
	switch {
	case version == Absent && spareVersion == Absent:
		return new(ledger), Absent, nil
	case isDamage(spareErr):
		return nil, version, err
	}
	return g, version, spareErr
}

// update has change edit the ledger, and writes that unless it fails. Change may be called again, with a later ledger.
func (b *Bucket) update(ctx context.Context, family catalog.UID, change func(*ledger) error) error {
	name := ledgerName(family)
	for range races {
		g, version, err := b.read(ctx, family)
		if err == nil {
			err = change(g)
		}
		if errors.Is(err, errUnchanged) {
			return nil
		} else if err != nil {
			return err
		}
		g.Generation++
		if err = b.write(ctx, name, g, version); err == nil {
			return b.advanceSpare(ctx, name+spare, g)
		} else if !errors.Is(err, ErrRaced) {
			return err
		}
	}
	return ErrRaced
}

func (b *Bucket) write(ctx context.Context, name string, g *ledger, expected Version) error {
	plain, err := json.Marshal(g)
	if err != nil {
		return err
	}
	return b.Objects.Put(ctx, name, b.Key.Secret.Seal(name, plain), expected)
}

// advanceSpare never takes it back, or it could come to list packs that have been deleted.
func (b *Bucket) advanceSpare(ctx context.Context, name string, g *ledger) error {
	for range races {
		old, version, err := b.readCopy(ctx, name)
		if isDamage(err) || err == nil && old.Generation < g.Generation {
			err = b.write(ctx, name, g, version)
		}
		if !errors.Is(err, ErrRaced) {
			return err
		}
	}
	return ErrRaced
}

var errTooManyVolumes = refusal.New(refusal.Conflict, "the bucket has held %d volumes, which is the limit: use another", MaxVolumes)

// errUnchanged is how a change says that there is nothing to write.
var errUnchanged = errors.New("the ledger is unchanged")

// Families lists the volumes that have ledgers.
func (b *Bucket) Families(ctx context.Context) (all []catalog.UID, _ error) {
	err := b.each(ctx, ledgers, func(name string) error {
		var family catalog.UID
		if family.UnmarshalText([]byte(strings.TrimSuffix(strings.TrimPrefix(name, ledgers), spare))) == nil {
			all = append(all, family)
		}
		if len(all) > 4*MaxVolumes { // far more than racing writers could have made
			return errTooManyVolumes
		}
		return nil
	})
	return slices.Compact(all), err
}
