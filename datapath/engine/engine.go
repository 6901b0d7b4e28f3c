// Package engine joins the layers of the datapath into an array: maps that
// hosts read and write, and a catalog of small values for the controller.
//
// A change is appended to the open commit under one lock, and applied in memory before
// any other can touch its blocks. So the journal's order is the order that readers saw.
// A checkpoint replaces
// the journal up to some point with trees and tables. Recovery loads the last
// checkpoint and applies the journal again.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stage"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// Errors, to be tested with errors.Is.
var (
	ErrFull      = base.ErrFull
	ErrReadOnly  = base.ErrReadOnly
	ErrDamaged   = base.ErrDamaged
	ErrClosed    = errors.New("the array is stopped")
	ErrNoSuchMap = errors.New("no such map")
	// ErrSuperseded means that the array was opened from stale drives, and must be opened again from all.
	ErrSuperseded = errors.New("it holds a later state of the array")
)

// Names for what callers need from the layers below.
type (
	// ArrayID is fixed when the array is formatted.
	ArrayID = label.ArrayID
	// Owner is the controller's number, not zero, for a volume with its snapshots.
	Owner = census.Owner
	// Usage is an owner's share of the stored bytes.
	Usage = census.Usage
	// Report is what a scrub or a check found.
	Report = collect.Report
	// Progress is how far a job has come, and a Bookmark where a scrub can go on from.
	Progress = collect.Progress
	Bookmark = collect.Bookmark
)

// Options adjusts an engine. Each zero field has a default.
type Options struct {
	// Memory is the whole process's budget, of which the engine takes about three quarters.
	Memory int64
	Log    *slog.Logger
	// HangTimeout is how long a drive may hold a request before it is failed.
	HangTimeout time.Duration
	// IdleAfter without host I/O the array does its chores. Data is cold ColdAfter it was written.
	IdleAfter, ColdAfter time.Duration
	// MergeAtOnce merges even one sparse container, which a simulator's tiny array needs to merge at all.
	MergeAtOnce bool
	// OverlapAtOnce starts even the smallest commit beside others, which a simulator's few hosts need for that to happen.
	OverlapAtOnce bool
	// Workers is how many cores upkeep may use. By default that follows from the cores and the memory.
	Workers int
	// KeepFormat opens drives of an earlier format without writing to them, until Raise.
	KeepFormat bool
	// Way is the id of one of the Ways, which the owner has chosen.
	Way string
	// Keys must have an encrypted array's key among them.
	Keys []*keyring.Key
}

// Engine is an open array. It is safe for concurrent use.
//
// Locks are taken in the order of the fields: givingUp, membership, checkpointing, cutting, mu.
type Engine struct {
	id     ArrayID
	log    *slog.Logger
	memory int64

	shelf     *shelf.Shelf
	pages     *table.Pages
	tables    tables
	stripes   *stripe.Store
	heap      *heap.Heap
	index     *dedup.Index
	reducer   *dedup.Reducer
	forest    *blockmap.Forest
	journal   *journal.Writer
	collector *collect.Collector
	load      *crew.Load
	grace     grace

	cache   *cache.Cache
	staging *stage.Area
	mode    *mode.Switch
	effort  mode.Effort
	// stagedBlocks are in the journal raw. A replay holds them in memory, so stagingLimit is the cache's size.
	stagedBlocks            atomic.Int64
	stagingLimit, maxStaged int64
	overflowed              atomic.Bool
	arrivals                arrivals

	readAhead atomic.Bool
	// A stream is read ahead by up to window blocks, and is a scan once it has gone beyond scanAfter.
	window, scanAfter blockmap.Block
	fetches           *semaphore.Weighted

	// givingUp is held while a conversion overwrites what it cannot read.
	givingUp sync.Mutex

	// membership orders the adding and removing of drives.
	membership sync.Mutex
	draining   atomic.Uint64 // a shelf.Set

	// checkpointing is held for a whole checkpoint, and guards the fields below it.
	checkpointing sync.Mutex
	labels        label.Writer
	superblock    label.Superblock
	saved         savedState
	retries       uint               // since the array halted
	renaming      *blockmap.Renaming // for the next checkpoint
	unreplayed    *replay
	secrets       *secrets
	stopped       bool // so no commit can follow
	erased        bool

	// cutting is held to take a commit, and to start a checkpoint, which must not happen while one is gathering.
	cutting sync.Mutex
	latest  *commit // to be taken, halts notwithstanding

	pipeline pipeline
	overlays overlays
	accounts accounts

	mu       sync.Mutex
	progress sync.Cond // a commit was taken, or a checkpoint began or ended
	limits   limits
	maps     map[MapID]*Map
	catalog  catalog
	open     *commit
	taken    *commit // the last one before open
	backlog  backlog
	// halted is why no change is accepted; nil while they are.
	halted         error
	haltedByDamage bool
	// isHalted mirrors halted for those without the lock. trims counts finished checkpoints.
	isHalted atomic.Bool
	trims    atomic.Int64

	lastMap     atomic.Uint64
	hostWritten atomic.Int64
	forsaken    atomic.Uint64 // a shelf.Set, as in the superblock
	held        atomic.Bool
	guarded     atomic.Bool                 // what the next superblock will say
	key         atomic.Pointer[keyring.Key] // that of secrets, for those without the lock
	// published is a copy of superblock, for those who must not wait for a checkpoint.
	published atomic.Pointer[label.Superblock]

	checkpointDue, reductionDue signal
	stop                        context.CancelFunc
	running                     sync.WaitGroup
}

// tables is what the superblock points to.
type tables struct {
	containers, segments *table.Table
	maps, catalog        *table.Blob
}

func (t *tables) all() []*table.Table {
	return []*table.Table{t.maps.Table, t.catalog.Table, t.segments, t.containers}
}

// signal wakes one goroutine, and remembers at most one call.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// ID returns the array's identity.
func (e *Engine) ID() ArrayID { return e.id }

// MemoryAllowance returns what the process may use: its budget, and a byte for each stored block.
func (e *Engine) MemoryAllowance() int64 { return e.memory + e.heap.Totals().Blocks }

// Close takes a last checkpoint and stops. The caller closes the drives afterwards.
func (e *Engine) Close() error {
	e.mu.Lock()
	before := e.halted
	e.mu.Unlock()
	if errors.Is(before, ErrClosed) {
		return ErrClosed
	}
	_, err := e.checkpoint()
	_ = e.halt(ErrClosed)
	e.stop()
	e.running.Wait()
	e.collector.Wait()
	e.grace.wait()
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.stopped = true; err == nil { // this one says that the journal is empty
		_, err = e.writeCheckpoint()
	}
	e.heap.Close()
	e.shelf.Close()
	if before != nil {
		return nil // there was nothing that could be written
	}
	return err
}

// Collect drops all garbage, and makes the space figures exact. With deep it also compresses harder.
func (e *Engine) Collect(ctx context.Context, deep bool, progress func(Progress)) error {
	return e.collector.Collect(ctx, deep, orIgnore(progress))
}

// Scrub verifies everything on the drives, and repairs it in place.
func (e *Engine) Scrub(ctx context.Context, progress func(Progress)) (Report, error) {
	return e.ResumeScrub(ctx, Bookmark{}, progress)
}

// ResumeScrub is Scrub from a bookmark that an earlier one has reported, even before a restart.
func (e *Engine) ResumeScrub(ctx context.Context, from Bookmark, progress func(Progress)) (Report, error) {
	return e.collector.Scrub(ctx, from, orIgnore(progress))
}

func orIgnore(progress func(Progress)) func(Progress) {
	if progress == nil {
		return func(Progress) {}
	}
	return progress
}
