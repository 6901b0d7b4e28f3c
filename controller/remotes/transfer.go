package remotes

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/jobs"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The pause before another attempt doubles from the first to the last, and starts afresh once one has got somewhere.
	firstPause, lastPause = 100 * time.Millisecond, 30 * time.Second
	// settleEvery is about what an interruption costs. Each settling is a transaction on the receiving array.
	settleEvery = 3 * time.Second
)

// A transfer's record is named by its job.
const transferRecords catalog.Records[transferRecord] = "transfer"

type transferRecord struct {
	Remote  catalog.ID `json:"remote"`
	Title   string     `json:"title"`
	Started time.Time  `json:"started"`

	// A send has these. Taken is the array's age when a schedule took them.
	Snapshots []volumes.Ref `json:"snapshots,omitempty"`
	Schedule  catalog.ID    `json:"schedule,omitempty"`
	Taken     clock.Age     `json:"taken,omitempty"`

	Fetch  *fetch  `json:"fetch,omitempty"`
	Upkeep *upkeep `json:"upkeep,omitempty"`
}

type transfer struct {
	transferRecord
	job       string
	cancelled atomic.Bool
	// A change in hand guards these. One that is over has a record only because the drives would not remove it.
	launched, over bool
	// The set's lock guards these.
	atWork  bool
	trouble string
}

// start requires a change in hand.
func (set *Set) start(r transferRecord, with ...catalog.Change) (jobs.Job, error) {
	if len(set.transfers) >= MaxTransfers {
		return jobs.Job{}, refusal.New(refusal.Conflict, "%d sends and fetches have not ended, which is the limit", MaxTransfers)
	}
	r.Started = set.catalog.Time.Stamp()
	t := &transfer{transferRecord: r, job: jobs.NewID()}
	recorded := catalog.Change{Lock: &set.mu, Record: func(txn *engine.Txn) { transferRecords.Put(txn, t.job, r) }, Apply: func() { set.transfers[t.job] = t }}
	if err := set.catalog.CommitAll(append(with, recorded)...); err != nil {
		return jobs.Job{}, err
	}
	return set.launch(t)
}

// launch requires a change in hand.
func (set *Set) launch(t *transfer) (jobs.Job, error) {
	job := jobs.Job{ID: t.job, Kind: jobs.Send, State: jobs.Running, Remote: set.byID(t.Remote).Name, Snapshot: t.Title, StartedAt: t.Started, SentBytes: new(int64(0))}
	if t.Fetch != nil {
		job.Kind, job.SentBytes, job.ReceivedBytes = jobs.Fetch, nil, new(int64(0))
	} else if t.Upkeep != nil {
		job.Kind, job.SentBytes = t.Upkeep.Kind, nil
	}
	_, err := set.Jobs.Launch(job, engine.Progress{}, jobs.Controls{Cancel: func() { t.cancelled.Store(true) }}, func(ctx context.Context, j *jobs.Task) error {
		return (&effort{Set: set, transfer: t, task: j}).run(ctx)
	})
	t.launched = err == nil
	return job, err
}

// ending requires a change in hand.
func (set *Set) ending(t *transfer) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(txn *engine.Txn) { transferRecords.Remove(txn, t.job) }, Apply: func() { delete(set.transfers, t.job) }}
}

// An effort is a transfer's job, from one start of the array.
type effort struct {
	*Set
	transfer *transfer
	task     *jobs.Task
	traffic  traffic
	// done counts the bytes that the far side has been brought up to date with.
	done int64
	// busy counts the times that the remote has asked for fewer requests, and failures all the attempts that have failed.
	busy, failures int
	verification   bucket.Verification
}

func (e *effort) run(ctx context.Context) error {
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		before, started := e.done, time.Now()
		err := e.attempt(ctx)
		if e.showTraffic(); err == nil {
			return nil
		}
		if errors.Is(err, copying.ErrBusy) {
			e.busy++
		}
		if e.failures++; e.done > before && (!e.writesPacks() || time.Since(started) > lastPause) { // a pack counts as done before it has arrived
			pause = firstPause
		}
		if ctx.Err() == nil && !copying.NeedsAPerson(err) {
			e.noteTrouble(trust.Explain(err).Error())
			select {
			case <-time.After(pause):
				continue
			case <-ctx.Done():
			}
		}
		if ctx.Err() != nil && !e.transfer.cancelled.Load() {
			return errors.New("the array has stopped, and goes on with it at its next start")
		} else if ctx.Err() != nil {
			err = ctx.Err()
		}
		return e.giveUp(context.WithoutCancel(ctx), err)
	}
}

func (e *effort) noteTrouble(trouble string) {
	e.task.Edit(func(j *jobs.Job) { j.Waiting = trouble })
	e.mu.Lock()
	defer e.mu.Unlock()
	e.transfer.trouble = trouble
}

func (e *effort) showTraffic() {
	e.task.Edit(func(j *jobs.Job) {
		if len(e.transfer.Snapshots) == 0 {
			j.ReceivedBytes = new(e.traffic.received.Load())
		} else {
			j.SentBytes = new(e.traffic.sent.Load())
		}
	})
}

func (e *effort) remote() remote {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return *e.byID(e.transfer.Remote) // which cannot be deleted while it has a transfer
}

func (e *effort) attempt(ctx context.Context) error {
	turns := e.remote().turns
	if e.writesPacks() {
		turns = e.packing // so that a fetch never waits behind backups
	}
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if !e.setAtWork(true) {
		return errors.New("another job is sending the same snapshot")
	}
	defer e.setAtWork(false)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if e.transfer.Upkeep != nil {
		return e.keepUp(ctx)
	}
	store, err := e.open(ctx, e.remote(), &e.traffic)
	if err != nil {
		return err
	} else if e.transfer.Fetch != nil {
		return e.fetch(ctx, store)
	}
	return e.send(ctx, store)
}

func (e *effort) writesPacks() bool {
	t := e.transfer
	return e.remote().Bucket != nil && t.Fetch == nil && (t.Upkeep == nil || t.Upkeep.Kind == jobs.TidyBucket)
}

// setAtWork keeps two jobs from taking one snapshot's session from each other for ever.
func (e *effort) setAtWork(atWork bool) (ok bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	t := e.transfer
	for _, other := range e.transfers {
		if atWork && other.atWork && other.Remote == t.Remote && slices.ContainsFunc(other.Snapshots, func(s volumes.Ref) bool { return slices.Contains(t.Snapshots, s) }) {
			return false
		}
	}
	t.atWork = atWork
	return true
}

// copy is given what the later snapshots of its group may come to, for the progress.
func (e *effort) copy(ctx context.Context, source delta.Source, sink delta.Sink, s *copying.Snapshot, from, later int64) error {
	e.noteTrouble("")
	end, before := delta.Blocks(s.SizeBytes), e.done
	copier := delta.Copier{Source: source, Sink: sink, Workers: max(1, workersFor(e.remote())>>e.busy), Memory: e.memory, SettleEvery: settleEvery}
	if e.writesPacks() {
		copier.Workers = 1 // a pack is filled in order
	}
	copier.Progress = func(reached, blocks int64) {
		// How much differs is known only at the end, so the rest is taken to be like what has been seen.
		e.done += blocks * engine.BlockSize
		seen := e.done - before
		left := min(max(0, s.WrittenBytes-seen), int64(float64(seen)*float64(end-reached)/float64(reached-from)))
		e.task.Advance(engine.Progress{Done: e.done, Total: e.done + left + later})
		e.showTraffic()
	}
	return copier.Run(ctx, from, end)
}

// giveUp ends a transfer for good. What it leaves on a remote that cannot be told is dropped there in time.
func (e *effort) giveUp(ctx context.Context, cause error) error {
	ctx, cancel := context.WithTimeout(ctx, askPatience/5)
	defer cancel()
	t := e.transfer
	store, unreachable := e.open(ctx, e.remote(), new(traffic))
	var abandoned []volumes.Outgoing
	if t.Fetch != nil {
		_ = e.Receiver.Abandon(ctx, t.Fetch.Key) // or in time, as on a remote
	}
	for _, ref := range t.Snapshots {
		if o, err := e.Volumes.Offer(ref, 0); err == nil && unreachable == nil && e.setAtWork(true) {
			_, abandoned = store.Abandon(ctx, &o.Snapshot), append(abandoned, o)
			e.setAtWork(false)
		}
	}
	e.catalog.BeginChange()
	defer e.catalog.EndChange()
	e.noteUntidy(abandoned)
	e.noteFailure(t, cause)
	t.over = true
	return errors.Join(cause, e.catalog.CommitAll(e.ending(t)))
}
