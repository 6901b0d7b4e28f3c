// Package collect finds what is dead and moves what is alive.
//
// There are no reference counts, which is why a snapshot, a clone and a delete
// cost nothing. Instead a cycle marks from the roots, frees what has no mark,
// and moves the survivors out of some segments. Compaction, rebuild, evacuation,
// restriping and deep compression differ only in which segments they choose.
package collect

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Owner groups the maps that count as one when space is accounted. Zero is the array itself.
type Owner uint64

// Root is a tree that must be kept.
type Root struct {
	Owner Owner
	Tree  blockmap.Tree
}

// Config connects a collector to the rest of the datapath.
type Config struct {
	Shelf   *shelf.Shelf
	Stripes *stripe.Store
	Heap    *heap.Heap
	Forest  *blockmap.Forest
	Journal *journal.Writer
	// Tables are in the order of how much hangs on each page, the most first.
	Tables []*table.Table
	Log    *slog.Logger

	// Checkpoint takes a new checkpoint and returns its roots, once it is durable.
	Checkpoint func() ([]Root, error)
	// Maps returns the present content of every map.
	Maps func() []Content
	// VerifyLabels counts the damaged superblocks, which the next checkpoint replaces.
	VerifyLabels func() int64
	// Readable reports whether the array has drives enough for all that it stores.
	Readable func() bool
	// Drain waits for the reads and writes that are under way.
	Drain func()
	// Measured hears the result of each census.
	Measured func(map[Owner]Usage)

	// Memory is for marks, on top of what the stored blocks allow.
	Memory int64
	// DirtyLimit is how many bytes of a table may wait for a checkpoint.
	DirtyLimit int64
	// IdleAfter without host I/O, the array is idle. ColdAfter its writing, data is cold.
	IdleAfter, ColdAfter time.Duration
}

// Collector does one thing at a time, for its own goroutine or for a caller.
type Collector struct {
	Config
	space
	wake chan struct{}
	// turn is held by whoever is working, and guards the fields below it.
	turn  chan struct{}
	mover *heap.Mover
	pacer pacer
	// window is the part of the table that the last cycle marked.
	window int
	// retired segments wait for a checkpoint.
	retired []stripe.SegmentID
	// scarred segments hold frames that moves have left behind, and may not be wrecks yet.
	scarred map[stripe.SegmentID]bool
	chores  chores
	survey  survey

	hostOps, garbage, cycles, worked atomic.Int64
	requests                         atomic.Int32 // callers who have the turn or want it

	status   sync.Mutex
	rebuilt  float64
	building bool
}

// New returns a collector that does nothing until Run.
func New(config Config) *Collector {
	c := &Collector{Config: config, wake: make(chan struct{}, 1), turn: make(chan struct{}, 1), mover: config.Heap.NewMover()}
	c.released.L, c.scarred = &c.mu, map[stripe.SegmentID]bool{}
	c.pacer.lastBusy = time.Now()
	c.survey.last.Store(&findings{})
	c.garbage.Store(config.Heap.Totals().Blocks / idleGarbage) // what the last run left is unknown
	return c
}

// NoteIO tells the collector that a host is active.
func (c *Collector) NoteIO() { c.hostOps.Add(1) }

// NoteGarbage reports that the maps let go of some blocks, which may be dead now.
func (c *Collector) NoteGarbage(blocks int64) { c.garbage.Add(blocks) }

// Cycles counts the cycles since New.
func (c *Collector) Cycles() int64 { return c.cycles.Load() }

// Worked returns how long the collector has been at work since New.
func (c *Collector) Worked() time.Duration { return time.Duration(c.worked.Load()) }

// Wake has the collector look for work now.
func (c *Collector) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Rebuilding reports whether data is being moved off drives, and how far that has come.
func (c *Collector) Rebuilding() (progress float64, active bool) {
	c.status.Lock()
	defer c.status.Unlock()
	return c.rebuilt, c.building
}

func (c *Collector) setRebuilding(progress float64, active bool) {
	c.status.Lock()
	defer c.status.Unlock()
	c.rebuilt, c.building = progress, active
}

// Run does whatever needs doing until ctx ends.
func (c *Collector) Run(ctx context.Context) {
	defer c.space.close()
	ticker := time.NewTicker(min(time.Second, c.IdleAfter))
	defer ticker.Stop()
	for {
		err := c.withTurn(ctx, func() error {
			if err := c.doUrgent(ctx); err != nil {
				return err
			}
			return c.doChores(ctx)
		})
		if err != nil && ctx.Err() == nil && !errors.Is(err, errInterrupted) {
			c.Log.Error("collection failed", "cause", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		case <-ticker.C:
		}
	}
}

// errInterrupted ends work that must make way for something more urgent.
var errInterrupted = errors.New("interrupted")

func (c *Collector) withTurn(ctx context.Context, work func() error) error {
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-c.turn }()
	c.pacer.resumed = time.Now()
	return work()
}

// forCaller is withTurn for someone who is waiting.
func (c *Collector) forCaller(ctx context.Context, work func() error) error {
	c.requests.Add(1)
	defer c.requests.Add(-1)
	defer c.Wake()
	return c.withTurn(ctx, work)
}

// persist repeats long work until it is done, and attends to whatever interrupts it in between.
func persist(work, attend func() error) error {
	for {
		if err := work(); !errors.Is(err, errInterrupted) {
			return err
		}
		if err := attend(); err != nil && !errors.Is(err, errInterrupted) {
			return err
		}
	}
}

// request does long work for a caller, giving way to hosts that need room and to a rebuild.
func (c *Collector) request(ctx context.Context, work func() error) error {
	return c.forCaller(ctx, func() error { return persist(work, func() error { return c.doUrgent(ctx) }) })
}

// Wait returns once the work that a caller asked for has ended.
func (c *Collector) Wait() { _ = c.withTurn(context.Background(), func() error { return nil }) }
