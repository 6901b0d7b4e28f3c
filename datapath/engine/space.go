package engine

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/collect"
)

// accounts is what the engine knows of who holds the space. Reading it takes none of the engine's locks.
type accounts struct {
	// heads has each *Map that is no snapshot, by its id. Snapshots are far more, and never change.
	heads sync.Map
	last  atomic.Pointer[storedCensus]
	kinds atomic.Pointer[func() map[MapID]census.Kind]
}

// storedCensus is encoded once, and not for each checkpoint.
type storedCensus struct {
	*census.Result
	encoded []byte
}

// retention estimates how many of the blocks that a map has displaced its snapshots hold on to.
type retention struct {
	mu sync.Mutex
	// The latest snapshot has so many blocks, and was taken when so many had been displaced.
	latest, displacedBefore int64
	// earlier is what the others hold, and counted what the last census has seen.
	earlier, counted int64
}

// total requires r.mu.
func (r *retention) total(displaced int64) int64 {
	return r.earlier + min(r.latest, displaced-r.displacedBefore)
}

// noteSnapshot says that a snapshot has the map's present content.
func (m *Map) noteSnapshot() {
	r, blocks := &m.retention, m.blocks.Count().Blocks
	r.mu.Lock()
	defer r.mu.Unlock()
	displaced := m.blocks.Displaced()
	r.earlier, r.latest, r.displacedBefore = r.total(displaced), blocks, displaced
}

func (m *Map) retained() (total, sinceCensus int64) {
	r := &m.retention
	r.mu.Lock()
	defer r.mu.Unlock()
	total = r.total(m.blocks.Displaced())
	return total, total - r.counted
}

func (e *Engine) eachHead(yield func(*Map) bool) {
	e.accounts.heads.Range(func(_, m any) bool { return yield(m.(*Map)) })
}

// Head is a map that is no snapshot, as it is now.
type Head struct {
	Map MapID
	// Blocks are mapped. Retained is about how many it has left to its snapshots since the last census, if it has any.
	Blocks, Retained int64
}

// Heads yields those maps, in no order.
func (e *Engine) Heads() iter.Seq[Head] {
	return func(yield func(Head) bool) {
		for m := range e.eachHead {
			if _, retained := m.retained(); !yield(Head{m.id, m.blocks.Count().Blocks, retained}) {
				return
			}
		}
	}
}

// Census returns the last one. If there has been none, it is empty.
func (e *Engine) Census() *census.Result { return e.accounts.last.Load().Result }

// Usage returns an owner's share of the stored bytes, if a census has measured it.
func (e *Engine) Usage(owner Owner) (Usage, bool) {
	usage, known := e.Census().Owners[owner]
	return usage, known
}

// UseKinds has each census ask what the maps are for. The function must not wait for the array. Of the maps
// that it leaves out, a snapshot counts as one, and the rest as census.Other. Without it, they count as volumes.
func (e *Engine) UseKinds(kinds func() map[MapID]census.Kind) { e.accounts.kinds.Store(&kinds) }

// Remeasure asks for a census soon, for a reason that the engine cannot see, such as a map that is of another kind now.
func (e *Engine) Remeasure() { e.collector.Remeasure() }

// beginCensus is [collect.Config.BeginCensus].
func (e *Engine) beginCensus(roots []collect.Root) (report func(*census.Result)) {
	if ask := e.accounts.kinds.Load(); ask != nil {
		kinds := (*ask)()
		for i, root := range roots {
			if kind, known := kinds[MapID(root.Map)]; known {
				roots[i].Kind = kind
			} else if root.Kind == census.Volume {
				roots[i].Kind = census.Other
			}
		}
	}
	counted := map[*retention]int64{}
	for m := range e.eachHead {
		counted[&m.retention], _ = m.retained()
	}
	return func(result *census.Result) {
		var encoded base.Encoder
		result.Encode(&encoded)
		e.accounts.last.Store(&storedCensus{result, encoded})
		for r, total := range counted {
			r.mu.Lock()
			r.counted = total
			r.mu.Unlock()
		}
	}
}

// measureSpace fills in a status's figures of space, with all that has happened since the last checkpoint.
func (e *Engine) measureSpace(s *Status) {
	var displaced int64
	for m := range e.eachHead {
		count := m.blocks.Count()
		s.WrittenBytes, displaced = s.WrittenBytes+count.Blocks*BlockSize, displaced+count.Displaced
	}
	e.mu.Lock()
	if e.backlog.shared { // as in collect.Turnover
		displaced = 0
	}
	e.mu.Unlock()
	totals, unplaced, staged := e.heap.Totals(), e.heap.Unplaced(), int64(e.staging.Waiting())
	fresh := unplaced.Bytes + staged*BlockSize
	totals.Bytes, totals.Blocks = totals.Bytes+fresh, totals.Blocks+unplaced.Blocks+staged
	stored := e.collector.StoredAfter(fresh, displaced)
	if s.TableBytes = e.pages.Bytes(); !s.Full && !e.isHalted.Load() { // what seems to be beyond the usable size is garbage that no mark has seen yet
		stored = min(stored, max(0, s.UsableBytes-s.TableBytes))
	}
	s.StoredBytes, s.GarbageBytes = stored+s.TableBytes, max(0, totals.Bytes-stored)
	s.StoredBlocks = int64(float64(totals.Blocks)*min(1, float64(stored)/float64(max(1, totals.Bytes))) + 0.5)
	s.Unswept = e.collector.Unswept()
}
