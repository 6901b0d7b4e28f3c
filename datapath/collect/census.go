package collect

import (
	"context"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/crew"
)

// busyCensusRest is how many times as long as a census took a busy array waits for the next.
const busyCensusRest = 20

// Remeasure says that the last census is out of date, although no host has changed a map.
func (c *Collector) Remeasure() { c.remeasure.Store(true) }

// censusIsDue does not wait for an idle moment, which a large array never has.
func (c *Collector) censusIsDue(idle bool) bool {
	return (c.chores.measured != c.changes.Load()+1 || c.remeasure.Load()) && due(c.chores.censusAt) && (idle || due(c.chores.busyCensusAt))
}

// sampleCensus takes one pass, whatever the size of the array.
func (c *Collector) sampleCensus(ctx context.Context, interrupt func() bool) error {
	began := time.Now()
	err := spaced(&c.chores.censusAt, 0, func() error { return c.census(ctx, false, interrupt) })
	c.chores.busyCensusAt = time.Now().Add(max(c.IdleAfter, busyCensusRest*time.Since(began)))
	return err
}

// census finds out who holds the space. Nothing is freed meanwhile, since we hold the turn, and so it has the marks' memory.
func (c *Collector) census(ctx context.Context, exact bool, interrupt func() bool) error {
	c.chores.measured = 0
	c.remeasure.Store(false)
	changes := c.changes.Load() + 1
	roots, err := c.Checkpoint()
	if err != nil {
		return err
	}
	before, totals, report := c.Recollect(), c.Heap.Totals(), c.BeginCensus(roots)

	var asking sync.Mutex
	check := func() error {
		asking.Lock()
		defer asking.Unlock()
		if interrupt() {
			return errInterrupted
		}
		return c.between(ctx)
	}
	workers := &crew.Crew{Size: c.Workers, Rest: c.cycleRest, Between: func(context.Context) error { return check() }}
	result, err := census.Take(ctx, census.Config{
		Heap: c.Heap, Forest: c.Forest, Workers: workers, Interrupt: check, Memory: c.spareMemory(), Leaves: before.Leaves, Exact: exact,
	}, roots)
	if c.censusTime.Add(int64(workers.Worked())); err != nil {
		return err
	}
	if !result.Incomplete {
		c.noteCensus(before, totals.Bytes-result.LiveBytes)
	}
	report(result)
	if c.chores.measured = changes; exact || c.idle() { // a busy array's next checkpoint will store it
		_, err = c.Checkpoint()
	}
	return err
}
