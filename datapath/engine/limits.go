package engine

import (
	"runtime"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// What callers may ask for.
const (
	BlockSize  = base.BlockSize
	SectorSize = 512
	// MaxTransfer is the longest read or write, and so the longest that is atomic.
	MaxTransfer = 4 << 20
	MaxMapSize  = blockmap.MaxBlocks * BlockSize

	MinDrives    = 3
	MaxDrives    = 48
	MaxParity    = shelf.MaxParity
	MinDriveSize = 256 << 20
	MinMemory    = 128 << 20

	// The catalog is held in memory, and written whole when it has changed.
	MaxKeySize     = 1 << 10
	MaxValueSize   = 64 << 10
	MaxCatalogSize = 32 << 20
)

// Defaults for Options.
const (
	defaultMemory = 2 << 30
	// defaultHangTimeout is below the 30 s at which Linux hosts abort a command.
	defaultHangTimeout = 20 * time.Second
	defaultIdleAfter   = 30 * time.Second
	defaultColdAfter   = time.Hour
)

// The memory budget is divided by these. With the batches of the heap they come to about half. See cacheSize too.
const (
	backlogPart     = 8
	mapCachePart    = 16
	directoryPart   = 16
	fingerprintPart = 32
	denseIndexPart  = 32
	readScratchPart = 32
	packScratchPart = 64
	tableCachePart  = 64
	marksPart       = 64
	dirtyTablePart  = 256
	batchPart       = 128
	heatPart        = 512
)

const (
	// memoryPerWorker of the budget allows upkeep one more core. Each takes a few batches.
	memoryPerWorker = 128 << 20
	// There is a committer for so many cores and so much of the budget, and never fewer than two.
	coresPerCommitter, memoryPerCommitter, maxCommitters = 4, 256 << 20, 8
	// largeArray bytes of drives make the room that more batches need in the reserve too little to matter.
	largeArray = 1 << 40
	// saturation is the use of the processors, in percent, beyond which none is spare.
	saturation = 85
	// One part in turnoverPart of the capacity, written, brings on a checkpoint, which learns what it has replaced.
	turnoverPart = 50
	// maxBatch is large enough that padding and the flush of a stripe hardly count.
	maxBatch = 4 << 20
	// maxDirect: from here on, a commit is quicker writing its stripe than copying it to the journal.
	maxDirect = 256 << 10
	// maxStagedWrite is the longest write that async mode takes.
	maxStagedWrite = 64 << 10
	// pageReserve is set aside for each leaf in the backlog: itself, and a share of the branches above.
	pageReserve = 5 << 10
	// maxCommits between checkpoints bounds the time that replay takes.
	maxCommits = 1 << 16
	// maxLayers between checkpoints bounds what a read looks through.
	maxLayers = 64
	// writeBackDelay is the longest that a write which nobody waits for stays out of the journal.
	writeBackDelay = 100 * time.Millisecond
	// settleDelay without a change brings on a checkpoint.
	settleDelay = 2 * time.Second
)

// committers is how many commits can be in flight.
func (e *Engine) committers() int {
	return max(2, min(maxCommitters, runtime.GOMAXPROCS(0)/coresPerCommitter, int(e.memory/memoryPerCommitter)))
}

// overlapChanges are worth a commit of their own while another is in flight. With few
// cores it takes more, since it is those and not the drives that writes are waiting for.
func overlapChanges() int32 { return int32(max(8, 64/runtime.GOMAXPROCS(0))) }

// stripesInFlight lets each committer of a large array have one. A small array's reserve must not grow with the machine.
func (e *Engine) stripesInFlight() int {
	if e.shelf.Size() < largeArray {
		return 2
	}
	return e.committers()
}

// cacheSize is a quarter of what the program and its runtime leave.
func cacheSize(memory int64) int64 {
	const fixed = 96 << 20
	return max(memory/16, (memory-fixed)/4)
}

// backlog is what has happened since the last checkpoint began.
type backlog struct {
	blockmap.Load
	changes, commits, layers, staged int
	// references counts the blocks that maps have gained, whatever they lost.
	references int64
	// deleted counts the blocks of the maps that were, and shared is set if one was made from another.
	deleted     int64
	shared      bool
	journalFull bool
}

// limits bounds the backlog. A checkpoint starts at half of any limit, and changes wait at the whole.
type limits struct {
	groups, leaves int
	// staged blocks never make changes wait, which are sync instead.
	staged int
	// references never make changes wait either.
	references int64
	// records is the size of the open commit at which changes wait, and of the largest transaction.
	records int
}

// groupsInMemory is for two backlogs, which can exist at once: one being merged, one growing.
func (e *Engine) groupsInMemory() int { return int(e.memory / backlogPart / blockmap.GroupBytes) }

func (e *Engine) limitsFor(capacity int64) limits {
	const maxGroups, maxLeaves, minLeaves = 1 << 19, 1 << 17, 32
	groups := min(maxGroups, e.groupsInMemory()/2)
	return limits{
		references: max(1<<16, 2*capacity/turnoverPart/BlockSize),
		groups:     groups, staged: int(max(1, e.stagingLimit/2)),
		// Four times the leaves that map the capacity, so that random writes fill each several times over.
		leaves:  int(min(maxLeaves, int64(groups), max(minLeaves, capacity/(512<<10)))),
		records: min(1<<20, journal.MaxCommit(e.shelf.RingSize)/4),
	}
}

// fill returns the largest share of a limit that the backlog has reached.
func (b *backlog) fill(l limits) float64 {
	return max(float64(b.Groups)/float64(l.groups), float64(b.Leaves)/float64(l.leaves),
		float64(b.commits)/maxCommits, float64(b.layers)/maxLayers, min(0.5, max(float64(b.staged)/float64(l.staged), float64(b.references)/float64(l.references))))
}

// resize fits the limits and the reserve to the drives. The reserve is what
// lets a full array go on: it takes all that is admitted but not yet placed,
// two checkpoints, and the collector's moves; and half as much again for unmaps.
func (e *Engine) resize() {
	const openSegments = 4
	e.mu.Lock()
	e.limits = e.limitsFor(e.shelf.CapacityAs(0, e.shelf.Accepting()))
	essential := 2 * (int64(e.limits.leaves)*pageReserve + int64(e.pages.Copies()*(e.catalog.size+len(e.maps)*mapRecordSize+len(e.accounts.last.Load().encoded))))
	e.mu.Unlock()
	e.shelf.SetReserve((essential+e.heap.BufferedLimit())*3/2, openSegments*3/2)
	e.collector.Resize()
}
