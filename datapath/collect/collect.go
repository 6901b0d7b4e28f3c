// Package collect is the array's upkeep: it finds what is dead, moves what is alive, and mends what is damaged.
//
// There are no reference counts, which is why a snapshot, a clone and a delete
// cost nothing. Instead a cycle marks from the roots, frees what has no mark,
// and moves the survivors out of some segments. Compaction, restriping and deep
// compression differ only in which segments they choose.
//
// Cycles take turns, since each may free any segment. Rebuilds and scrubs free
// none and need no mark, so they run beside the cycles and never wait for one.
package collect

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Root is a tree that must be kept.
type Root = census.Holder

// Config connects a collector to the rest of the datapath.
type Config struct {
	Shelf   *shelf.Shelf
	Stripes *stripe.Store
	Heap    *heap.Heap
	Forest  *blockmap.Forest
	Journal *journal.Writer
	// Tables are in the order of how much hangs on each page, the most first.
	Tables []*table.Table
	Load   *crew.Load
	Log    *slog.Logger

	// Checkpoint takes a new checkpoint and returns its roots, once it is durable.
	Checkpoint func() ([]Root, error)
	// Rename is Checkpoint, with every map renamed on the way.
	Rename func(*blockmap.Renaming) error
	// StoreAgain gives blocks new copies, as a host's write would if it found no duplicates.
	StoreAgain func(blocks [][]byte, ids []heap.ID) error
	// Maps returns the present content of every map.
	Maps func() []Content
	// VerifyLabels counts the damaged superblocks, which the next checkpoint replaces.
	VerifyLabels func() int64
	// Readable reports whether the array has drives enough for all that it stores.
	Readable func() bool
	// Drain waits for the reads and writes that are under way, and for every Hold.
	Drain func()
	Hold  stripe.Hold
	// BeginCensus fills in the kinds of a census's roots, and returns who is to hear its result.
	BeginCensus func([]Root) (report func(*census.Result))
	// Saturated reports whether the processors have no time to spare.
	Saturated func() bool

	// Recollection is what the last checkpoint has kept of the collector's knowledge.
	Recollection Recollection
	// Workers is how many cores a job may use.
	Workers int
	// Memory is for marks, on top of what the stored blocks allow. RunSize is what a rebuild or a scrub reads at once.
	Memory  int64
	RunSize int
	// DirtyLimit is how many bytes of a table may wait for a checkpoint.
	DirtyLimit int64
	// IdleAfter without host I/O, the array is idle. ColdAfter its writing, data that is seldom read is cold.
	IdleAfter, ColdAfter time.Duration
	// MergeAtOnce does not wait until enough containers are sparse to pay for a merge.
	MergeAtOnce bool
}

// Collector is safe for concurrent use.
type Collector struct {
	Config
	space
	pacing
	ledger  ledger
	rebuild rebuild
	flawed  flawedScrubs
	survey  survey

	cycleDue, rebuildDue, scrubDue signal
	// calls is held for reading by each caller's job.
	calls   sync.RWMutex
	stopped atomic.Bool
	// giveWay counts those who want the turn for a rebuild, and callers all who want it or have it for someone.
	giveWay, callers         atomic.Int32
	cycles, merges, markTime atomic.Int64
	censusTime               atomic.Int64
	remeasure                atomic.Bool

	// turn is held by whoever may free segments, and guards the fields below it.
	turn   chan struct{}
	movers []*heap.Mover // by worker
	// window is the part of the table that the last cycle marked.
	window int
	// retired segments wait for a checkpoint.
	retired []stripe.SegmentID
	// scarred segments hold frames that moves have left behind, and may not be wrecks yet.
	scarred map[stripe.SegmentID]bool
	sparse  sparseContainers
	chores  chores
}

// signal wakes one goroutine, and remembers at most one call.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// New returns a collector that does nothing until Run.
func New(config Config) *Collector {
	c := &Collector{
		Config: config, cycleDue: make(signal, 1), rebuildDue: make(signal, 1), scrubDue: make(signal, 1),
		turn: make(chan struct{}, 1), movers: make([]*heap.Mover, config.Workers), scarred: map[stripe.SegmentID]bool{},
	}
	c.released = make(chan struct{})
	c.rebuild.turn = make(chan struct{}, 1)
	c.ledger.Recollection = config.Recollection
	c.survey.last.Store(&findings{})
	c.chores.began, c.chores.cooledAt = time.Now(), time.Now()
	c.chores.busyCensusAt = time.Now().Add(c.IdleAfter)
	c.hire()
	c.ledger.publish(c.Heap.Totals())
	return c
}

func (c *Collector) mover(w *crew.Worker) *heap.Mover {
	if c.movers[w.Number] == nil {
		c.movers[w.Number] = c.Heap.NewMover()
	}
	return c.movers[w.Number]
}

// Cycles counts the cycles since New.
func (c *Collector) Cycles() int64 { return c.cycles.Load() }

// Wake has the collector look for work now.
func (c *Collector) Wake() {
	c.cycleDue.raise()
	c.rebuildDue.raise()
	c.scrubDue.raise()
}

// Run does whatever needs doing until ctx ends.
func (c *Collector) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { c.repeat(ctx, c.rebuildDue, "rebuild stopped", c.rebuildIfDue) })
	loops.Go(func() { c.repeat(ctx, c.scrubDue, "the scrub of a drive failed", c.scrubFlawed) })
	c.repeat(ctx, c.cycleDue, "collection failed", func(ctx context.Context) error {
		return c.withTurn(ctx, func() error {
			if err := c.makeRoom(ctx); err != nil {
				return err
			}
			return c.doChores(ctx)
		})
	})
	c.stopped.Store(true)
	c.space.close()
	loops.Wait()
}

func (c *Collector) repeat(ctx context.Context, due signal, complaint string, work func(context.Context) error) {
	ticker := time.NewTicker(min(time.Second, c.IdleAfter))
	defer ticker.Stop()
	for {
		if err := work(ctx); errors.Is(err, errInterrupted) {
			due.raise()
		} else if err != nil && ctx.Err() == nil {
			c.Log.Error(complaint, "cause", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-due:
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
	return work()
}

// request does long work that needs the turn. Whenever that is interrupted, it
// lets go of the turn, for a rebuild that may want it, and makes room before it goes on.
func (c *Collector) request(ctx context.Context, work func() error) error {
	c.callers.Add(1)
	defer c.callers.Add(-1)
	defer c.Wake()
	for again := false; ; again = true {
		err := c.withTurn(ctx, func() error {
			if again {
				if err := c.makeRoom(ctx); err != nil {
					return err
				}
			}
			return work()
		})
		if !errors.Is(err, errInterrupted) {
			return err
		}
	}
}

// call runs a caller's job.
func (c *Collector) call(job func() error) error {
	c.calls.RLock()
	defer c.calls.RUnlock()
	return job()
}

// Wait returns once the callers' jobs have ended. After Run they soon do.
func (c *Collector) Wait() {
	c.calls.Lock()
	defer c.calls.Unlock() // it is only the waiting that matters
}

// Progress is how far a job has come, in bytes of the drives.
type Progress struct {
	Done, Total int64
	// Bookmark is where a scrub can go on from.
	Bookmark Bookmark
	// reached is the share before more work turned up.
	reached float64
}

// Share returns the part that is done, from 0 to 1.
func (p Progress) Share() float64 { return max(p.reached, float64(p.Done)/float64(max(1, p.Total))) }

// gauge reports progress by what is left, so that starting over after an interruption does not set it back.
type gauge struct {
	mu     sync.Mutex
	report func(Progress)
	now    Progress
}

// expect says how much is left.
func (g *gauge) expect(left int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.now.reached = g.now.Share()
	if g.now.Total = max(g.now.Total, left); g.now.Total-left >= g.now.Done {
		g.now.Done = g.now.Total - left
	} else {
		g.now.Total = g.now.Done + left
	}
	g.report(g.now)
}

func (g *gauge) advance(bytes int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.now.Done = min(g.now.Total, g.now.Done+bytes)
	g.report(g.now)
}
