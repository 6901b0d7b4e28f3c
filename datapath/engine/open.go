package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/dedup"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stage"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// MissingDrivesError means that too few drives are present to read the array.
type MissingDrivesError struct {
	// Missing names each absent member by where it was last seen.
	Missing []string
}

func (e *MissingDrivesError) Error() string {
	return "too many drives are missing: " + strings.Join(e.Missing, ", ")
}

// Open recovers the array on the drives, given in any order. With enough drives
// to read but too few for full parity, it opens read-only. If it fails, it has written nothing.
func Open(drives []drive.Drive, o Options) (*Engine, error) {
	e, err := recoverArray(drives, o)
	if err != nil {
		return nil, err
	}
	e.checkpointing.Lock()
	if err := e.resume(); err != nil {
		e.log.Error("the array is read-only", "cause", err)
	}
	e.checkpointing.Unlock()

	ctx, stop := context.WithCancel(context.Background())
	e.stop = stop
	loops := []func(context.Context){e.commitLoop, e.writeBackLoop, e.checkpointLoop, e.modeLoop, e.collector.Run, e.loadIndex}
	for range max(1, runtime.GOMAXPROCS(0)/2) {
		loops = append(loops, e.reductionLoop)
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

// recoverArray brings the array's last state into memory. It only reads.
func recoverArray(drives []drive.Drive, o Options) (*Engine, error) {
	o.Memory, o.Log = cmp.Or(o.Memory, defaultMemory), cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	labels, err := readLabels(drives)
	if err != nil {
		return nil, err
	}
	newest := slices.MaxFunc(labels, func(a, b label.Label) int { return a.Compare(&b.Superblock) })
	e := &Engine{
		id: newest.Array, log: o.Log, memory: o.Memory, superblock: newest.Superblock,
		shelf: shelf.New(newest.Layout, cmp.Or(o.HangTimeout, defaultHangTimeout), o.Log),
		maps:  map[MapID]*Map{}, catalog: catalog{values: map[string][]byte{}}, usage: map[Owner]Usage{},
		halted:    ErrReadOnly,
		commitDue: make(signal, 1), checkpointDue: make(signal, 1), reductionDue: make(signal, 1),
		mode: mode.NewSwitch(), fetches: semaphore.NewWeighted(maxFetches),
	}
	e.progress.L, e.labels.Shelf = &e.mu, e.shelf
	e.open = e.newCommit(journal.Position{}, nil)
	e.isHalted.Store(true)
	e.current.Store(uint64(newest.Current))

	if err = e.attach(drives, labels); err == nil {
		err = e.load(o)
	}
	if err == nil {
		err = e.replay()
	}
	if err != nil {
		e.shelf.Close()
		if missing := e.missing(); errors.Is(err, errTooFew) {
			return nil, missing
		} else if len(missing.Missing) > 0 {
			return nil, fmt.Errorf("%w (missing: %s)", err, strings.Join(missing.Missing, ", "))
		}
		return nil, err
	}
	return e, nil
}

var errTooFew = errors.New("too few drives")

func (e *Engine) missing() *MissingDrivesError {
	var err MissingDrivesError
	for _, m := range e.shelf.Members() {
		if !e.shelf.Readable().Has(m.Slot) {
			err.Missing = append(err.Missing, m.Name)
		}
	}
	return &err
}

// readLabels refuses any drive that is not of the same array as the first.
func readLabels(drives []drive.Drive) ([]label.Label, error) {
	labels, formatted := make([]label.Label, len(drives)), false
	for i, d := range drives {
		l, err := label.Read(d)
		if err != nil {
			return nil, err
		}
		if labels[i] = l; l.Kind == Newer || l.Array == (ArrayID{}) || l.Array != labels[0].Array {
			return nil, refusal(d, &l)
		}
		formatted = formatted || l.Kind == Member
	}
	if !formatted {
		return nil, errors.New("no drive holds an array")
	}
	return labels, nil
}

// attach puts each drive in its slot. The latest superblock is on all the
// current drives and any commit on parity+1 of them, so parity may be missing.
func (e *Engine) attach(drives []drive.Drive, labels []label.Label) error {
	for _, m := range e.superblock.Members {
		e.shelf.Enrol(m)
		best := -1 // a drive may have been copied; the later one is the real one
		for i := range labels {
			if labels[i].Drive == m.ID && drives[i].Size() >= m.Size && (best < 0 || labels[i].Epoch > labels[best].Epoch) {
				best = i
			}
		}
		if best < 0 {
			continue
		}
		if !e.superblock.Current.Has(m.Slot) {
			e.log.Info("a stale drive is back", "drive", drives[best].Name())
		}
		e.labels.Found(m.Slot, labels[best])
		if err := e.shelf.Attach(m.Slot, drives[best]); err != nil {
			return err
		}
	}
	if (e.superblock.Current &^ e.shelf.Readable()).Len() > e.shelf.Parity {
		return errTooFew
	}
	return nil
}

// load reads the checkpoint, bottom layer first.
func (e *Engine) load(o Options) (err error) {
	if e.saved.roots, err = decodeRoots(e.superblock.Checkpoint); err != nil {
		return err
	}
	if err := e.loadTables(); err != nil {
		return err
	}
	e.assemble(o)
	if e.saved.mapsBlob, err = e.forest.LoadBlob(e.saved.maps); err != nil {
		return err
	}
	catalog, err := e.forest.LoadBlob(e.saved.catalog)
	if err != nil {
		return err
	}
	err = errors.Join(e.decodeMaps(e.saved.mapsBlob), e.catalog.decode(catalog))
	e.saved.catalogRevision = e.catalog.revision
	return err
}

func (e *Engine) loadTables() (err error) {
	e.pages = table.NewPages(e.shelf, e.memory/tableCachePart)
	if e.containers, err = table.Load(e.pages, 0, e.saved.containers); err == nil {
		e.segments, err = table.Load(e.pages, 1, e.saved.segments)
	}
	if err == nil {
		err = e.pages.Claim(e.containers, e.segments)
	}
	if err == nil {
		e.stripes, err = stripe.Open(e.shelf, e.segments, e.memory/readScratchPart)
	}
	// Drives that failed earlier count too, until their data has been rebuilt.
	if err != nil && len(e.missing().Missing) > e.shelf.Parity || err == nil && !e.readable() {
		return errTooFew
	}
	return err
}

// readable reports whether the drives that answer are enough for everything stored.
func (e *Engine) readable() bool {
	drives := e.shelf.Readable()
	return len(e.missing().Missing) <= e.shelf.Parity ||
		e.stripes.ReadableWith(drives) && e.containers.ReadableWith(drives) && e.segments.ReadableWith(drives)
}

func (e *Engine) assemble(o Options) {
	e.cache = cache.New(cacheSize(e.memory), DefaultTuning.CacheBlockSize)
	e.stagingLimit = cacheSize(e.memory) / BlockSize
	e.maxStaged = int64(min(maxStagedWrite, journal.MaxCommit(e.shelf.RingSize)/8))
	e.window = blockmap.Block(min(maxWindow, e.stagingLimit/32))
	e.readAhead.Store(DefaultTuning.ReadAhead)
	e.index = dedup.NewIndex(e.memory / denseIndexPart)
	e.heap = heap.Open(e.stripes, e.containers, e.saved.totals, heap.Config{
		UnitSize:       e.shelf.UnitSize,
		BatchSize:      int(min(maxBatch, e.memory/batchPart, 2*e.shelf.UnitSize)),
		DirectSize:     min(maxDirect, journal.MaxCommit(e.shelf.RingSize)/16),
		DirectoryCache: e.memory / directoryPart, FingerprintCache: e.memory / fingerprintPart,
		Cache: e.cache, Tails: e.saved.tails, OnChange: e.index.OnChange,
	})
	e.reducer = dedup.NewReducer(e.heap, e.index, e.memory/packScratchPart)
	e.staging = stage.New(e.cache, e.reducer.Store)
	e.forest = blockmap.NewForest(e.heap, e.memory/mapCachePart)
	e.journal = journal.NewWriter(e.shelf)
	e.collector = collect.New(collect.Config{
		Shelf: e.shelf, Stripes: e.stripes, Heap: e.heap, Forest: e.forest, Tables: []*table.Table{e.containers, e.segments}, Log: e.log,
		Checkpoint: e.checkpoint, Drain: e.grace.wait, Measured: e.setUsage,
		Memory: e.memory / marksPart, DirtyLimit: min(e.memory/dirtyTablePart, e.shelf.UnitSize),
		IdleAfter: cmp.Or(o.IdleAfter, defaultIdleAfter), ColdAfter: cmp.Or(o.ColdAfter, defaultColdAfter),
	})
}

func (e *Engine) replay() error {
	end := e.saved.resume.Sequence
	unread, err := journal.Replay(e.shelf, e.saved.resume, func(sequence uint64, payload []byte) error {
		if sequence >= e.superblock.JournalEnd {
			return nil
		}
		end = sequence + 1
		d := base.Decoder{Rest: payload}
		heapRecords := d.Sized(4)
		if sequence == e.saved.resume.Sequence {
			d.Bytes(e.saved.skip)
		}
		if d.Short {
			return fmt.Errorf("%w: it is cut short", ErrDamaged)
		}
		if err := e.heap.Replay(heapRecords); err != nil {
			return err
		}
		return e.apply(d.Rest)
	})
	if err != nil {
		return err
	}
	if err := e.checkRings(unread); err != nil {
		return err
	}
	e.superblock.JournalEnd = end
	if e.heap.EndReplay(); !e.readable() {
		return errTooFew
	}
	e.resize()
	return nil
}

// checkRings refuses to go on if every shard of an acknowledged commit may be out of sight.
// It would pass for one that was never written, and the next checkpoint would make that so.
func (e *Engine) checkRings(unread shelf.Set) error {
	if (e.superblock.Current &^ (e.shelf.Readable() &^ unread)).Len() <= e.shelf.Parity {
		return nil
	}
	var names []string
	for _, m := range e.shelf.Members() {
		if unread.Has(m.Slot) {
			names = append(names, m.Name)
		}
	}
	return fmt.Errorf("the journal cannot all be read on %s, and may hold acknowledged writes: "+
		"bring a missing drive back, or put in a copy of what can be read", strings.Join(names, ", "))
}
