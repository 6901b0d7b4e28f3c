package remotes

import (
	"context"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Send starts a job that gives a remote the snapshots of this name of some volumes, all together. If one is doing that already, it returns that.
func (set *Set) Send(remoteName, snapshot string, volumeNames ...string) (jobs.Job, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	r, err := set.find(remoteName)
	if err != nil {
		return jobs.Job{}, refusal.BadField("remote", "%v", err)
	}
	if len(volumeNames) == 0 || len(volumeNames) > copying.MaxGroup {
		return jobs.Job{}, refusal.BadField("volumes", "name from 1 to %d volumes", copying.MaxGroup)
	}
	var group []volumes.Ref
	for _, name := range volumeNames {
		ref, err := set.Volumes.RefOf(name, snapshot)
		if err != nil {
			return jobs.Job{}, err
		} else if slices.Contains(group, ref) {
			return jobs.Job{}, refusal.BadField("volumes", "volume %q is named twice", name)
		}
		group = append(group, ref)
	}
	for _, t := range set.transfers {
		if t.Remote == r.ID && slices.Equal(t.Snapshots, group) && t.launched && !t.over && !t.cancelled.Load() {
			return set.Jobs.Get(t.job)
		}
	}
	return set.startSend(transferRecord{Remote: r.ID, Snapshots: group})
}

// startSend requires a change in hand.
func (set *Set) startSend(r transferRecord) (jobs.Job, error) {
	named, err := set.Volumes.PlanUIDs(r.Snapshots)
	if err != nil {
		return jobs.Job{}, err
	}
	if r.Title = set.Volumes.TitleOf(r.Snapshots[0]); len(r.Snapshots) > 1 {
		r.Title += fmt.Sprintf(" and %d more", len(r.Snapshots)-1)
	}
	return set.start(r, named)
}

// offer says what is true now of one of the transfer's snapshots, and of its neighbours.
func (e *effort) offer(i int) (volumes.Outgoing, error) {
	t := e.transfer
	e.mu.RLock()
	base := e.links[linkKey{t.Remote, t.Snapshots[i].Volume}].Base
	e.mu.RUnlock()
	first, err := e.Volumes.Offer(t.Snapshots[0], 0)
	if err != nil {
		return first, err
	}
	o, err := e.Volumes.Offer(t.Snapshots[i], base)
	o.Group = first.UID
	return o, err
}

func (e *effort) offers() (all []volumes.Outgoing, _ error) {
	for i := range e.transfer.Snapshots {
		o, err := e.offer(i)
		if err != nil {
			return nil, err
		}
		all = append(all, o)
	}
	return all, nil
}

func (e *effort) send(ctx context.Context, store store) error {
	if err := e.catalog.Engine.Merge(); err != nil {
		return err
	}
	outgoing, err := e.offers()
	var later int64
	for i := range outgoing {
		later += firstCopySize(&outgoing[i])
		if i > 0 && err == nil && e.writesPacks() { // a refusal then comes before the others have been sent in vain
			_, _, err = e.begin(ctx, store, i)
		}
	}
	for i := 0; i < len(outgoing) && err == nil; i++ {
		later -= firstCopySize(&outgoing[i])
		err = e.sendOne(ctx, store, i, later)
	}
	if err != nil {
		return err
	}
	return e.publish(ctx, store)
}

// publish takes turns with the remote's other transfers, and offers afresh. Otherwise a later snapshot that
// had overtaken these would go unmentioned, and the replica would go back.
func (e *effort) publish(ctx context.Context, store store) error {
	t, turn := e.transfer, e.remote().publishing
	turn.Lock()
	defer turn.Unlock()
	outgoing, err := e.offers()
	if err != nil {
		return err
	}
	delivery := e.deliveryFor(t.Schedule)
	for _, o := range outgoing {
		delivery.Offers = append(delivery.Offers, o.Offer)
	}
	latest, err := store.Publish(ctx, delivery)
	if err != nil {
		return err
	}
	var links []link
	for i, ref := range t.Snapshots {
		if latest[i] {
			links = append(links, link{linkKey{t.Remote, ref.Volume}, ref.Snapshot, outgoing[i].Name, outgoing[i].CreatedAt})
		}
	}
	e.catalog.BeginChange()
	defer e.catalog.EndChange()
	if !delivery.Origin.IsZero() {
		e.noteUntidy(outgoing)
	}
	return e.finish(append(e.serving(t), e.linking(links)))
}

// noteUntidy requires a change in hand.
func (e *effort) noteUntidy(outgoing []volumes.Outgoing) {
	if r := e.remote(); r.Bucket != nil {
		for _, o := range outgoing {
			r.untidy[o.Family] = true
		}
	}
}

// finish ends a transfer with its last changes. It requires a change in hand.
func (e *effort) finish(changes []catalog.Change) error {
	err := e.catalog.CommitAll(append(changes, e.ending(e.transfer))...)
	if e.transfers[e.transfer.job] == nil {
		return nil // it has taken effect, and if a restart undoes that it is done again
	}
	return err
}

func firstCopySize(o *volumes.Outgoing) int64 {
	if len(o.Older)+len(o.Newer) > 0 {
		return 0
	}
	return o.WrittenBytes
}

// begin takes a turn too, since the remote refuses an offer that does not mention its latest.
func (e *effort) begin(ctx context.Context, store store, i int) (o volumes.Outgoing, wanted copying.Reception, err error) {
	turn := e.remote().publishing
	turn.Lock()
	defer turn.Unlock()
	if o, err = e.offer(i); err == nil {
		wanted, err = store.Begin(ctx, o.Offer)
	}
	return o, wanted, err
}

func (e *effort) sendOne(ctx context.Context, store store, i int, later int64) error {
	o, wanted, err := e.begin(ctx, store, i)
	if err != nil || wanted.Session.IsZero() {
		return err
	}
	var base *engine.Map
	contents, err := e.catalog.Engine.Map(o.Maps[o.UID])
	if _, offered := o.Maps[wanted.Base]; !offered && !wanted.Base.IsZero() {
		return fmt.Errorf("%w: the remote has chosen a base that it was not offered", delta.ErrMalformed)
	} else if offered && err == nil {
		base, err = e.catalog.Engine.Map(o.Maps[wanted.Base])
	}
	if err != nil {
		return err // it has just been deleted, and the next attempt does without it
	}
	if err := e.copy(ctx, contents.Since(base, delta.Blocks(o.SizeBytes)), store.Sink(wanted.Session), &o.Snapshot, wanted.From, later); err != nil {
		return fmt.Errorf("%s: %w", o.Title(), err)
	}
	return nil
}
