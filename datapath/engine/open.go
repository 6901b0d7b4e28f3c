package engine

import (
	"cmp"
	"context"
	"fmt"
	"runtime"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/stage"
)

// Open recovers the array on the drives, given in any order. With enough drives
// to read but too few for full parity, it opens read-only. It refuses, and has then written
// nothing, if the history is in doubt or going on would discard something: see Ways.
func Open(drives []drive.Drive, o Options) (*Engine, error) {
	e, err := recoverArray(drives, o)
	if err != nil {
		return nil, err
	}
	e.checkpointing.Lock()
	if err := e.resume(); err != nil {
		e.log.Error("the array is read-only", "cause", err)
	}
	// If it could not write, memory must hold the rest of the journal, whatever the budget.
	err = e.replayRest(func() bool { return false })
	if e.checkpointing.Unlock(); err != nil {
		e.heap.Close()
		e.shelf.Close()
		return nil, fmt.Errorf("the journal could be read once, but not again: %w", err)
	}

	ctx, stop := context.WithCancel(context.Background())
	e.stop = stop
	loops := []func(context.Context){e.writeBackLoop, e.checkpointLoop, e.modeLoop, e.collector.Run, e.loadIndex}
	for range max(1, runtime.GOMAXPROCS(0)/2) {
		loops = append(loops, e.reductionLoop)
	}
	for range e.committers() {
		loops = append(loops, e.commitLoop)
	}
	for _, loop := range loops {
		e.running.Go(func() { loop(ctx) })
	}
	return e, nil
}

func (e *Engine) loadIndex(ctx context.Context) {
	if err := e.index.Load(ctx, e.heap); err != nil {
		e.log.Warn("some duplicates of older data will be missed", "cause", err)
	}
}

func (e *Engine) assemble(o Options) {
	e.cache = cache.New(cacheSize(e.memory), DefaultTuning.CacheBlockSize)
	e.stagingLimit = cacheSize(e.memory) / BlockSize
	e.maxStaged = int64(min(maxStagedWrite, journal.MaxCommit(e.shelf.RingSize)/8))
	e.window = blockmap.Block(min(maxWindow, e.stagingLimit/32))
	e.scanAfter = blockmap.Block(e.stagingLimit / 4)
	e.readAhead.Store(DefaultTuning.ReadAhead)
	e.effort.Allow(DefaultTuning.LightCompression)
	workers := cmp.Or(o.Workers, int(max(1, min(int64(runtime.GOMAXPROCS(0)), e.memory/memoryPerWorker))))
	batchSize := int(min(maxBatch, e.memory/batchPart, 2*e.shelf.UnitSize))
	e.index = dedup.NewIndex(e.memory / denseIndexPart)
	e.heap = heap.Open(e.stripes, e.tables.containers, e.saved.totals, heap.Config{
		UnitSize:  e.shelf.UnitSize,
		BatchSize: batchSize, StripesInFlight: e.stripesInFlight(), Movers: workers, HeatMemory: e.memory / heatPart,
		DirectSize:     min(maxDirect, journal.MaxCommit(e.shelf.RingSize)/16),
		DirectoryCache: e.memory / directoryPart, FingerprintCache: e.memory / fingerprintPart,
		Cache: e.cache, Tails: e.saved.tails, OnChange: e.index.OnChange, Verdict: e.verdict,
	})
	e.reducer = dedup.NewReducer(e.heap, e.index, e.memory/packScratchPart, e.effort.Light)
	e.staging = stage.New(e.cache, e.reducer.Store)
	e.forest = blockmap.NewForest(e.heap, e.memory/mapCachePart)
	e.journal = journal.NewWriter(e.shelf)
	e.collector = collect.New(collect.Config{
		Shelf: e.shelf, Stripes: e.stripes, Heap: e.heap, Forest: e.forest, Journal: e.journal, Tables: e.tables.all(), Log: e.log,
		Checkpoint: e.checkpoint, Drain: e.grace.wait, BeginCensus: e.beginCensus, Hold: e.grace.hold, Load: e.load,
		Rename: e.rename, StoreAgain: e.reducer.StoreAgain, Saturated: func() bool { return e.mode.Status().Utilisation > saturation },
		Recollection: e.saved.recollection, Workers: workers, RunSize: batchSize,
		Maps: e.contents, VerifyLabels: e.verifyLabels, Readable: e.readable,
		Memory: e.memory / marksPart, DirtyLimit: min(e.memory/dirtyTablePart, e.shelf.UnitSize),
		IdleAfter: cmp.Or(o.IdleAfter, defaultIdleAfter), ColdAfter: cmp.Or(o.ColdAfter, defaultColdAfter), MergeAtOnce: o.MergeAtOnce,
	})
}
