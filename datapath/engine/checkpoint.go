package engine

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stage"
)

// cut is the array at one instant of its history.
type cut struct {
	// The journal from this record of this commit on is later.
	resume  journal.Position
	skip    int
	mark    journal.Mark
	backlog backlog
	staged  stage.Ticket // the first that is later

	maps            []frozenMap
	lastMap         MapID
	census          []byte
	catalog         map[string][]byte // nil if it is as saved
	catalogRevision uint64
}

type frozenMap struct {
	*Map
	content *blockmap.Version
}

// savedState is what the last checkpoint stored, kept to tell what has changed.
type savedState struct {
	roots
	catalogRevision uint64
	references      int64
}

// checkpoint makes the array's state durable without the journal, and returns
// the trees that it refers to. Hosts carry on meanwhile.
func (e *Engine) checkpoint() ([]collect.Root, error) { return e.checkpointWith(nil) }

// rename is checkpoint, with every map renamed on the way.
func (e *Engine) rename(r *blockmap.Renaming) error {
	_, err := e.checkpointWith(r)
	return err
}

func (e *Engine) checkpointWith(r *blockmap.Renaming) ([]collect.Root, error) {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	e.renaming = r
	defer func() { e.renaming = nil }()
	if e.isHalted.Load() {
		return nil, e.haltedError()
	}
	trees, err := e.writeCheckpoint()
	if err != nil {
		return nil, e.halt(err)
	}
	return trees, nil
}

func (e *Engine) writeCheckpoint() ([]collect.Root, error) {
	c := e.cut()
	next := savedState{roots: roots{resume: c.resume, skip: c.skip}, catalogRevision: c.catalogRevision}
	trees, err := e.writeTrees(c, &next)
	if err == nil {
		e.noteTurnover(&c.backlog, next.references)
		err = e.heap.Flush()
	}
	if err == nil {
		err = e.writeTables(&next.roots)
	}
	if err == nil {
		err = e.publish(&next.roots)
	}
	if err != nil {
		return nil, err
	}

	forgotten := int64(e.staging.Forget(c.staged))
	e.stagedBlocks.Add(-forgotten)
	e.collector.Redeem(forgotten * BlockSize)
	e.pages.Release()
	e.journal.Trim(c.mark)
	if e.saved = next; c.backlog.changes > 0 {
		e.collector.NoteCheckpoint()
	}
	e.resize()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.trims.Add(1)
	e.progress.Broadcast()
	return trees, nil
}

// noteTurnover works out how many blocks the maps have let go of, from what they gained and what they have now.
func (e *Engine) noteTurnover(b *backlog, references int64) {
	released := max(0, e.saved.references+b.references-references)
	deleted := min(released, b.deleted)
	e.saved.references = references
	e.collector.NoteTurnover(collect.Turnover{Overwritten: released - deleted, Deleted: deleted, References: references, Shared: b.shared})
}

// cut freezes every map. Any block that they refer to is staged or in the heap by now,
// and any container opened after the heap's next Flush has all its blocks in later commits.
func (e *Engine) cut() *cut {
	e.cutting.Lock()
	defer e.cutting.Unlock()
	e.latest.gathering.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.awaitOverlays()
	c := &cut{
		resume: e.open.Position, skip: len(e.open.records), mark: e.journal.Mark(), backlog: e.backlog,
		lastMap: MapID(e.lastMap.Load()), census: e.accounts.last.Load().encoded, catalogRevision: e.catalog.revision,
		staged: e.staging.End(), maps: make([]frozenMap, 0, len(e.maps)),
	}
	for _, m := range e.maps {
		c.maps = append(c.maps, frozenMap{m, m.blocks.Freeze()})
	}
	if c.catalogRevision != e.saved.catalogRevision {
		c.catalog = maps.Clone(e.catalog.values)
	}
	e.backlog = backlog{}
	e.progress.Broadcast()
	return c
}

// writeTrees merges each map's changes, and stores the list of maps and the catalog.
func (e *Engine) writeTrees(c *cut, next *savedState) (trees []collect.Root, _ error) {
	defer e.grace.leave(e.grace.enter())
	if err := e.staging.Drain(c.staged); err != nil {
		return nil, err
	}
	slices.SortFunc(c.maps, func(a, b frozenMap) int { return cmp.Compare(a.id, b.id) })
	for _, m := range c.maps {
		tree, err := e.forest.Merge(m.content, e.staging.Settle)
		if err == nil && e.renaming != nil {
			tree, err = e.renaming.Apply(m.content)
		}
		if err != nil {
			return nil, err
		}
		root := collect.Root{Map: uint64(m.id), Owner: m.owner, Kind: census.Volume, Tree: tree}
		if m.snapshot {
			root.Kind = census.Snapshot
		}
		trees, next.references = append(trees, root), next.references+tree.Blocks
	}
	if e.tables.maps.Replace(encodeMaps(c, trees)); c.catalog != nil {
		e.tables.catalog.Replace(encodeCatalog(c.catalog))
	}
	return trees, nil
}

// writeTables takes its views in this order, so that the segment table
// has every segment that the container table refers to.
func (e *Engine) writeTables(r *roots) (err error) {
	retired := e.stripes.Retired()
	r.totals = e.heap.Freeze()
	r.tails = e.heap.Tails()
	r.troubled, r.recollection, r.planned = e.collector.Troubled(), e.collector.Recollect(), e.shelf.Planned()
	if r.containers, err = e.tables.containers.Write(); err == nil {
		r.segments, err = e.stripes.Save(retired)
	}
	if err == nil {
		r.maps, err = e.tables.maps.Save()
	}
	if err == nil {
		r.catalog, err = e.tables.catalog.Save()
	}
	return err
}

// publish writes the superblock, which is the instant that the checkpoint takes effect.
func (e *Engine) publish(r *roots) error {
	e.enlist()
	before := e.superblock
	err := e.labels.Advance(&e.superblock, func(next *label.Superblock) {
		next.Members, next.CheckpointVersion = e.identities(), label.Version
		e.secrets.sealInto(next, r.encode(), e.plain())
		next.JournalEnd, next.Stopped, next.Guarded = label.OpenJournal, e.stopped, e.guarded.Load()
		next.Outrun = (next.Outrun&^next.Current | e.collector.StandIns()) & e.enrolled() // a current one says so itself
		if e.unreplayed != nil {                                                          // the old journal is still needed, with the drives that it lies on
			next.JournalEnd, next.Current = before.JournalEnd, next.Current|before.Current
		}
	})
	e.published.Store(new(e.superblock))
	return err
}

// enlist brings the superblock's members up to date for what is published before a new
// checkpoint. One that has been forgotten stays, since the old checkpoint counts on it.
func (e *Engine) enlist() {
	members := e.identities()
	for _, old := range e.superblock.Members {
		if !slices.ContainsFunc(members, func(m shelf.Identity) bool { return m.Slot == old.Slot }) {
			members = append(members, old)
		}
	}
	e.forsaken.And(uint64(e.enrolled() &^ e.whole()))
	e.superblock.Members, e.superblock.Forsaken = members, shelf.Set(e.forsaken.Load())
	if old := e.superblock.Encryption; old != nil {
		e.superblock.Encryption = &label.Encryption{Ring: old.Ring, Seeds: maps.Clone(e.secrets.seeds), Plain: e.plain()}
	}
}

func (e *Engine) identities() (all []shelf.Identity) {
	for _, m := range e.shelf.Members() {
		all = append(all, m.Identity)
	}
	return all
}

// checkpointLoop takes a checkpoint when the backlog or the journal is half
// full, when a drive has failed, and when changes have stopped.
func (e *Engine) checkpointLoop(ctx context.Context) {
	ticker := time.NewTicker(settleDelay)
	defer ticker.Stop()
	for seen := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-e.shelf.Changed():
		case <-e.checkpointDue:
			if !e.checkpointWanted() { // raised during the last one
				continue
			}
		case <-ticker.C:
			e.resumeIfPossible()
			before := seen
			if seen = e.changesInBacklog(); seen == 0 || seen != before {
				continue
			}
		}
		_, _ = e.checkpoint() // a failure halts the array, which reports it
		e.collector.Wake()
	}
}

func (e *Engine) checkpointWanted() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.awaitOverlays()
	return e.backlog.fill(e.limits) >= 0.5 || e.journal.Fill() >= 0.5 || e.backlog.journalFull
}

func (e *Engine) changesInBacklog() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.backlog.changes
}
