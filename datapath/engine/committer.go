package engine

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
)

// pipeline decides when the open commit starts.
//
// A commit that somebody waits for starts at once if none is in flight. Beside others it starts only when it
// has gathered enough changes, since each commit costs the same few writes however little it holds.
type pipeline struct {
	// overlap changes, for each commit in flight, are enough.
	overlap  int32
	inFlight atomic.Int32
	due      signal // for an idle committer
	// changes counts those in the open commit and in flight.
	changes  atomic.Int64
	overlaps atomic.Int64
}

func (p *pipeline) admits(c *commit) bool {
	return c.wanted.Load() && c.changes.Load() >= p.overlap*p.inFlight.Load()
}

// offer follows whatever may have made admits true, except for the end of a commit: its committer looks for itself.
func (p *pipeline) offer(c *commit) {
	if p.admits(c) {
		p.due.raise()
	}
}

// A committer carries one commit at a time to the drives. Several work side by side, and
// keep the order of the journal at three points:
//
//  1. They take commits, and claim the heap's new blocks, in turn.
//  2. They take the heap's placements in that order. Or one could land in a later commit than that which needs it.
//  3. They complete in that order, because a replay stops at the first commit that is not whole.
type committer struct {
	*Engine
	lane    *journal.Lane
	payload base.Encoder // the length of the heap's records, those, and ours
	spare   []byte       // for the records of a later commit
}

// A flight is a commit that has been taken.
type flight struct {
	*commit
	previous *commit
	blocks   heap.Claim
}

func (e *Engine) commitLoop(ctx context.Context) {
	w := committer{Engine: e, lane: e.journal.NewLane()}
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.pipeline.due:
		}
		for f, ok := w.take(); ok; f, ok = w.take() {
			err := w.gather(f)
			if err == nil {
				err = w.write(f)
			}
			w.land(f, err)
		}
	}
}

// take closes the open commit, if it is due.
func (w *committer) take() (f flight, ok bool) {
	w.cutting.Lock()
	defer w.cutting.Unlock()
	if f, ok = w.closeOpen(); !ok {
		return f, false
	}
	f.gathering.Add(1)
	f.previous, w.latest = w.latest, f.commit
	if f.refersToHeap {
		f.blocks = w.heap.Claim()
	} else {
		f.blocks = w.heap.ClaimNothing()
	}
	return f, true
}

func (w *committer) closeOpen() (f flight, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	c := w.open
	if !w.hasWork() || !w.pipeline.admits(c) {
		return f, false
	}
	w.open, w.taken = w.newCommit(journal.Position{Nonce: c.Nonce, Sequence: c.Sequence + 1}, w.spare), c
	w.backlog.commits++
	w.progress.Broadcast()
	if c.unsettled = uint8(w.pipeline.inFlight.Add(1) - 1); c.unsettled > 0 {
		w.pipeline.overlaps.Add(1)
	}
	return flight{commit: c}, true
}

// hasWork reports whether the open commit is worth writing. Even an empty one is, after commits that overlapped:
// it vouches for them, so that the loss of one cannot pass for a torn tail. It requires e.mu.
func (e *Engine) hasWork() bool {
	return len(e.open.records) > 0 || e.taken != nil && e.taken.unsettled > 0
}

// gather makes the payload.
func (w *committer) gather(f flight) error {
	w.payload = w.payload[:0]
	w.payload.Uint(4, 0)
	err := w.heap.LogBlocks(&w.payload, f.blocks)
	f.previous.gathering.Wait()
	w.heap.LogPlacements(&w.payload)
	f.gathering.Done()
	binary.LittleEndian.PutUint32(w.payload, uint32(len(w.payload)-4))
	w.payload.Bytes(f.records)
	return err
}

func (w *committer) write(f flight) error {
	if len(w.payload) > journal.MaxCommit(w.shelf.RingSize) {
		return fmt.Errorf("a commit of %d bytes does not fit the journal", len(w.payload))
	}
	for {
		trims := w.trims.Load()
		err := w.lane.Commit(f.Position, f.unsettled, w.payload)
		if w.journal.Fill() >= 0.5 {
			w.checkpointDue.raise()
		}
		if !errors.Is(err, journal.ErrNoRoom) {
			return err
		}
		if !f.previous.Ready() { // no trim can free what lies beyond that one
			<-f.previous.done
		} else if err := w.awaitTrim(trims); err != nil {
			return err
		}
	}
}

func (w *committer) awaitTrim(seen int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.halted == nil && w.trims.Load() == seen {
		w.backlog.journalFull = true
		w.checkpointDue.raise()
		w.progress.Wait()
	}
	return w.halted
}

// land gives a commit its result. A failure halts the array before it ceases to count as in flight, so
// no later header can vouch for it. It fails those that follow too, until the journal starts afresh.
func (w *committer) land(f flight, err error) {
	if err != nil {
		err = w.halt(err)
	}
	if <-f.previous.done; err == nil && f.previous.Nonce == f.Nonce {
		err = f.previous.err
	}
	w.pipeline.inFlight.Add(-1)
	f.complete(err)
	if w.spare = f.records; f.fillsBatch {
		w.reductionDue.raise() // only now, so that it takes no core from the commit
	}
}

// writeBackLoop commits the changes that nobody waits for.
func (e *Engine) writeBackLoop(ctx context.Context) {
	ticker := time.NewTicker(writeBackDelay)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		e.mu.Lock()
		if e.hasWork() {
			e.open.Hasten()
		}
		e.mu.Unlock()
	}
}
