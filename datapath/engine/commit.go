package engine

import (
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/journal"
)

// commit is a group of changes that become durable together.
//
// Changes join the open commit. A committer takes it, adds the heap's new
// blocks, and writes it; meanwhile the next one fills. So the slower the drives
// are, the larger the groups, and a lone write waits for nobody.
type commit struct {
	journal.Position
	pipeline *pipeline
	records  base.Encoder
	// refersToHeap is set if a record has ids, whose blocks must then be durable too.
	refersToHeap bool
	// fillsBatch is set if enough blocks are staged to be worth reducing.
	fillsBatch bool
	changes    atomic.Int32
	wanted     atomic.Bool

	// unsettled is how many were in flight when it was taken.
	unsettled uint8
	// gathering lasts from when it is taken until it has all the heap's records that it will have.
	gathering sync.WaitGroup
	done      chan struct{}
	err       error
}

func (e *Engine) newCommit(at journal.Position, memory []byte) *commit {
	return &commit{Position: at, pipeline: &e.pipeline, records: memory[:0], done: make(chan struct{})}
}

func (c *commit) complete(err error) {
	c.pipeline.changes.Add(-int64(c.changes.Load()))
	c.err = err
	close(c.done)
}

// record runs edit, which changes memory and appends to e.open.records, and
// returns the commit that will make it durable. It waits while the backlog is at a limit.
func (e *Engine) record(edit func() error) (*commit, error) {
	c, err := e.addToOpen(edit)
	if err == nil {
		e.pipeline.offer(c) // which may wake a thread, and so is not done under the lock
	}
	return c, err
}

func (e *Engine) addToOpen(edit func() error) (*commit, error) {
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
	e.pipeline.changes.Add(1)
	if e.open.changes.Add(1); len(e.open.records) >= e.limits.records/16 {
		e.open.wanted.Store(true)
	}
	if e.backlog.fill(e.limits) >= 0.5 {
		e.checkpointDue.raise()
	}
	return e.open, nil
}

func (e *Engine) mustWait() bool {
	if size := len(e.open.records); size > 0 && size+e.heap.Unlogged() >= e.limits.records {
		e.open.Hasten()
		return true
	}
	if e.foldOverlays(); e.backlog.fill(e.limits) >= 1 {
		e.awaitOverlays()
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
