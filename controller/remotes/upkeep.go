package remotes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/jobs"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// This file does for a bucket what an array does for itself: it deletes, frees space, and checks.

const (
	// The whole bucket is tidied so long after a start, and then once a day. That finds what a purge delay has let go.
	firstTidy, tidyEvery = time.Hour, 24 * time.Hour
	tidyAttempts         = 8
	// named is how many objects a failed verification names.
	named = 10
)

// An upkeep is a job on a bucket.
type upkeep struct {
	Kind string `json:"kind"`
	// Families is the volumes to tidy, or empty for all.
	Families []catalog.UID `json:"families,omitempty"`
}

// findBucket requires mu, or a change in hand.
func (set *Set) findBucket(name string) (*remote, error) {
	r, err := set.find(name)
	if err == nil && r.Bucket == nil {
		return nil, refusal.New(refusal.Conflict, "remote %q is an array, which scrubs and deletes its own snapshots", name)
	}
	return r, err
}

func (set *Set) upkeepOf(r *remote, kind string) *transfer {
	for _, t := range set.transfers {
		if t.Remote == r.ID && t.Upkeep != nil && t.Upkeep.Kind == kind {
			return t
		}
	}
	return nil
}

// Verify starts a job that reads all of a bucket. If one is doing that already, it returns that.
func (set *Set) Verify(name string) (jobs.Job, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	r, err := set.findBucket(name)
	if err != nil {
		return jobs.Job{}, err
	} else if t := set.upkeepOf(r, jobs.VerifyBucket); t != nil && t.launched && !t.over {
		return set.Jobs.Get(t.job)
	}
	return set.start(transferRecord{Remote: r.ID, Upkeep: &upkeep{Kind: jobs.VerifyBucket}})
}

// DeleteBackup deletes a bucket's "volume@snapshot", once this array's purge delay has passed.
func (set *Set) DeleteBackup(ctx context.Context, name, snapshot string) error {
	set.mu.RLock()
	_, err := set.findBucket(name)
	set.mu.RUnlock()
	if err != nil {
		return err
	}
	r, s, err := set.lookUp(ctx, name, snapshot)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, askPatience)
	defer cancel()
	b, err := set.openBucket(ctx, r, new(traffic))
	if err == nil {
		err = b.Delete(ctx, &s)
	}
	if err != nil {
		return refusal.New(refusal.Unavailable, "remote %q cannot be changed: %v", name, trust.Explain(err))
	}
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	r.untidy[s.Family] = true
	return set.catalog.CommitAll(set.unlinking(func(k linkKey) bool { return k.Remote == r.ID && set.baseOf(set.links[k]).UID == s.UID }))
}

// baseOf is zero if the volume has been deleted.
func (set *Set) baseOf(l link) copying.Snapshot {
	o, _ := set.Volumes.Offer(volumes.Ref{Volume: l.Volume, Snapshot: l.Base}, 0)
	return o.Snapshot
}

// tidyIfDue requires a change in hand.
func (set *Set) tidyIfDue(r *remote) error {
	now := set.catalog.Time.Uptime()
	if r.Bucket == nil || len(r.untidy) == 0 && now < r.tidyAt || set.upkeepOf(r, jobs.TidyBucket) != nil || len(set.transfers) >= MaxTransfers {
		return nil
	}
	u := &upkeep{Kind: jobs.TidyBucket}
	if now < r.tidyAt && len(r.untidy) <= copying.MaxGroup {
		u.Families = slices.Collect(maps.Keys(r.untidy))
	} else {
		set.mu.Lock()
		r.tidyAt = now + tidyEvery
		set.mu.Unlock()
	}
	clear(r.untidy)
	_, err := set.start(transferRecord{Remote: r.ID, Upkeep: u})
	return err
}

func (e *effort) keepUp(ctx context.Context) error {
	b, err := e.openBucket(ctx, e.remote(), &e.traffic)
	if err == nil && e.transfer.Upkeep.Kind == jobs.TidyBucket {
		err = e.tidy(ctx, b)
	} else if err == nil {
		err = e.verify(ctx, b)
	}
	if err != nil {
		return err
	}
	e.catalog.BeginChange()
	defer e.catalog.EndChange()
	return e.finish(nil)
}

// tidy goes on to the other volumes when one fails. It gives up in the end, so as not to hold up the next, which goes on from there.
func (e *effort) tidy(ctx context.Context, b *bucket.Bucket) (err error) {
	families := e.transfer.Upkeep.Families
	if len(families) == 0 {
		if families, err = b.Families(ctx); err != nil {
			return err
		}
	}
	var failure error
	for _, family := range families {
		err := b.Tidy(ctx, family, func(ctx context.Context, source delta.Source, sink delta.Sink, s *copying.Snapshot, from int64) error {
			return e.copy(ctx, source, sink, s, from, 0)
		})
		if failure = cmp.Or(err, failure); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if failure != nil && e.failures >= tidyAttempts {
		return refusal.New(refusal.Conflict, "%v; it is tried again within a day", trust.Explain(failure))
	}
	return failure
}

func (e *effort) verify(ctx context.Context, b *bucket.Bucket) error {
	v := &e.verification
	v.Progress = func(done, total int64) {
		e.noteTrouble("")
		e.done++
		e.task.Advance(engine.Progress{Done: done * engine.BlockSize, Total: total * engine.BlockSize})
		e.showTraffic()
	}
	if err := b.Verify(ctx, v); err != nil {
		return err
	}
	lost, err := e.lostFrom(ctx, b)
	if err != nil || v.Count+len(lost) == 0 {
		return err
	}
	var found []string
	if v.Count > 0 {
		found = append(found, fmt.Sprintf("%d damaged or missing: %v", v.Count, errors.Join(v.Findings[:min(named, len(v.Findings))]...)))
	}
	if len(lost) == 0 {
		found = append(found, "every snapshot that it lists can be restored")
	} else {
		found = append(found, fmt.Sprintf("%d cannot be restored until sent again: %s", len(lost), strings.Join(lost[:min(named, len(lost))], ", ")))
	}
	return refusal.New(refusal.Conflict, "%s", strings.ReplaceAll(strings.Join(found, "; "), "\n", "; "))
}

// lostFrom names the snapshots that are damaged, and those which this array believes to be there and are not.
func (e *effort) lostFrom(ctx context.Context, b *bucket.Bucket) (lost []string, _ error) {
	e.mu.RLock()
	links := slices.Collect(maps.Values(e.links))
	e.mu.RUnlock()
	all, err := b.List(ctx)
	families := map[catalog.UID]bool{{}: true} // a later snapshot may have taken the place of a link's meanwhile
	for _, backup := range all {
		if families[backup.Family] = true; backup.Damaged {
			lost = append(lost, backup.Title())
		}
	}
	for _, l := range links {
		if s := e.baseOf(l); l.Remote == e.transfer.Remote && !families[s.Family] {
			lost = append(lost, s.Title())
		}
	}
	return lost, err
}
