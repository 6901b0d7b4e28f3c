package replicas

import (
	"bytes"
	"context"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// listPage snapshots fit in one answer.
const listPage = 4096

// List lists only snapshots that remotes have sent.
func (set *Set) List(_ context.Context, after catalog.UID) (some []copying.Snapshot, _ error) {
	set.volumes.Fetchable(func(uid catalog.UID, _ engine.MapID, describe func() copying.Snapshot) {
		if bytes.Compare(uid[:], after[:]) > 0 {
			some = append(some, describe())
		}
	})
	slices.SortFunc(some, func(a, b copying.Snapshot) int { return bytes.Compare(a.UID[:], b.UID[:]) })
	some = slices.CompactFunc(some, func(a, b copying.Snapshot) bool { return a.UID == b.UID }) // an undeleted volume may have it too
	return some[:min(len(some), listPage)], nil
}

// Source returns one that refuses everything if List does not have the snapshot.
func (set *Set) Source(snapshot catalog.UID) (source delta.Source) {
	source = refusing{refusal.New(refusal.NotFound, "it no longer has the snapshot")}
	set.volumes.Fetchable(func(uid catalog.UID, contents engine.MapID, describe func() copying.Snapshot) {
		if uid != snapshot {
			return
		}
		if m, err := set.catalog.Engine.Map(contents); err == nil {
			source = m.Since(nil, delta.Blocks(describe().SizeBytes))
		}
	})
	return source
}

// refusing stands for a source or a sink that is not there.
type refusing struct{ err error }

func (r refusing) Offer(context.Context, []delta.Change) ([]bool, error)    { return nil, r.err }
func (r refusing) Put(context.Context, []delta.Change, []delta.Frame) error { return r.err }
func (r refusing) Settle(context.Context, int64) error                      { return r.err }

func (r refusing) Changes(context.Context, int64) ([]delta.Change, int64, error) {
	return nil, 0, r.err
}

func (r refusing) Frames(context.Context, []delta.Change, []byte) ([]delta.Frame, error) {
	return nil, r.err
}
