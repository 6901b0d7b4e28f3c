package engine

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/journal"
)

// commit is a group of changes that become durable together.
//
// Changes join the open commit. One goroutine takes it, adds the heap's new
// blocks, and writes it; meanwhile the next one fills. So the slower the drives
// are, the larger the groups, and a lone write waits for nobody.
type commit struct {
	journal.Position
	records base.Encoder
	// refersToHeap is set if a record has ids, whose blocks must then be durable too.
	refersToHeap bool
	wanted       atomic.Bool
	due          signal // the committer's
	done         chan struct{}
	err          error
}

func (e *Engine) newCommit(at journal.Position, memory []byte) *commit {
	return &commit{Position: at, records: memory[:0], due: e.commitDue, done: make(chan struct{})}
}

func (c *commit) complete(err error) {
	c.err = err
	close(c.done)
}

// record runs edit, which changes memory and appends to e.open.records, and
// returns the commit that will make it durable. It waits while the backlog is at a limit.
func (e *Engine) record(edit func() error) (*commit, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for e.halted == nil && e.mustWait() {
		e.progress.Wait()
	}
	if e.halted != nil {
		return nil, e.halted
	}
	if err := edit(); err != nil {
		return nil, err
	}
	e.backlog.changes++
	if len(e.open.records) >= e.limits.records/16 {
		e.commitDue.raise()
	}
	if e.backlog.fill(e.limits) >= 0.5 {
		e.checkpointDue.raise()
	}
	return e.open, nil
}

func (e *Engine) mustWait() bool {
	if size := len(e.open.records); size > 0 && size+e.heap.Unlogged() >= e.limits.records {
		e.commitDue.raise()
		return true
	}
	if e.backlog.fill(e.limits) >= 1 {
		e.checkpointDue.raise()
		return true
	}
	return false
}

func (e *Engine) flush() error {
	e.mu.Lock()
	last, err := e.open, e.halted
	if len(last.records) == 0 {
		last = e.taken
	}
	e.mu.Unlock()
	if err != nil || last == nil {
		return err
	}
	return finish(last, true)
}

func (e *Engine) commitLoop(ctx context.Context) {
	var payload base.Encoder
	var spare []byte
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.commitDue:
		}
		payload = payload[:0]
		c, err := e.take(&payload, spare)
		if c == nil {
			continue
		}
		if err == nil {
			err = e.writeCommit(c, payload)
		}
		if err != nil {
			err = e.halt(err)
		}
		c.complete(err)
		spare = c.records
	}
}

// take closes the open commit, if it has anything, and builds its payload: the
// length of the heap's records, those, and ours.
func (e *Engine) take(payload *base.Encoder, spare []byte) (*commit, error) {
	e.cutting.Lock()
	defer e.cutting.Unlock()
	e.mu.Lock()
	c := e.open
	if len(c.records) == 0 {
		e.mu.Unlock()
		return nil, nil //nolint:nilnil // nothing to commit is no error
	}
	e.open, e.taken = e.newCommit(journal.Position{Nonce: c.Nonce, Sequence: c.Sequence + 1}, spare), c
	e.backlog.commits++
	e.progress.Broadcast()
	e.mu.Unlock()

	payload.Uint(4, 0)
	var err error
	if c.refersToHeap {
		err = e.heap.Log(payload)
	} else {
		e.heap.LogPlacements(payload)
	}
	binary.LittleEndian.PutUint32(*payload, uint32(len(*payload)-4))
	payload.Bytes(c.records)
	return c, err
}

func (e *Engine) writeCommit(c *commit, payload []byte) error {
	if len(payload) > journal.MaxCommit(e.shelf.RingSize) {
		return fmt.Errorf("a commit of %d bytes does not fit the journal", len(payload))
	}
	e.committing.Store(true)
	defer e.committing.Store(false)
	for {
		trims := e.trims.Load()
		err := e.journal.Commit(c.Position, payload)
		if e.journal.Fill() >= 0.5 {
			e.checkpointDue.raise()
		}
		if !errors.Is(err, journal.ErrNoRoom) {
			return err
		}
		if err := e.awaitTrim(trims); err != nil {
			return err
		}
	}
}

func (e *Engine) awaitTrim(seen int64) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	for e.halted == nil && e.trims.Load() == seen {
		e.backlog.journalFull = true
		e.checkpointDue.raise()
		e.progress.Wait()
	}
	return e.halted
}
