package engine

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// MapID names a map for ever.
type MapID uint64

// Itself owns the maps in which the array keeps notes of its own. What is done to those is no host's doing:
// it is not in HostBytesWritten, and neither ends an idle time nor gives the collector a reason to look.
const Itself Owner = 0

// Map is a sparse array of MaxMapSize bytes. Offsets and lengths are multiples
// of SectorSize. Each call is atomic, against others and against a power cut.
type Map struct {
	engine   *Engine
	id       MapID
	owner    Owner
	snapshot bool
	blocks   *blockmap.Map
	ranges   rangeLock
	streams  streams
	deleted  atomic.Bool

	retention retention
}

func (e *Engine) addMap(id MapID, owner Owner, snapshot bool, content *blockmap.Version) *Map {
	m := &Map{engine: e, id: id, owner: owner, snapshot: snapshot, blocks: e.forest.NewMap(content)}
	m.ranges.left.L = &m.ranges.mu
	if e.maps[id] = m; !snapshot {
		e.accounts.heads.Store(id, m)
	}
	e.noteMapID(id)
	return m
}

// noteMapID keeps an id that was found on the drives from being handed out again.
func (e *Engine) noteMapID(id MapID) {
	for last := e.lastMap.Load(); last < uint64(id) && !e.lastMap.CompareAndSwap(last, uint64(id)); {
		last = e.lastMap.Load()
	}
}

// Map returns the map with the given id.
func (e *Engine) Map(id MapID) (*Map, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if m := e.maps[id]; m != nil {
		return m, nil
	}
	return nil, fmt.Errorf("%w: %d", ErrNoSuchMap, id)
}

// Readable reports whether the array has drives enough for all that it stores, so that damage is likely to last.
func (m *Map) Readable() bool { return m.engine.readable() }

// WrittenBytes returns the size of the map's non-zero blocks.
func (m *Map) WrittenBytes() int64 { return m.blocks.Count().Blocks * BlockSize }

// transferBlocks is the most blocks that one unaligned transfer touches.
const transferBlocks = MaxTransfer/BlockSize + 1

// transfer is the working memory of one read or write.
type transfer struct {
	ids    [transferBlocks]heap.ID
	blocks [][]byte
	held   []cache.Dirty
	edges  [2][BlockSize]byte
}

var transfers = sync.Pool{New: func() any { return new(transfer) }}

// touched checks a request, and returns the blocks that it touches.
func touched(offset, length, maxLength int64) (blockRange, error) {
	if offset < 0 || length < 0 || length > maxLength || offset > MaxMapSize-length || (offset|length)%SectorSize != 0 {
		return blockRange{}, fmt.Errorf("%d bytes at %d are not whole sectors within the limits", length, offset)
	}
	return blockRange{blockmap.Block(offset / BlockSize), blockmap.Block((offset + length + BlockSize - 1) / BlockSize)}, nil
}

// enter keeps what the map refers to from the collector, until grace.leave.
func (m *Map) enter(blocks blockmap.Block) (phase uint32, err error) {
	if m.owner != Itself {
		m.engine.load.NoteCommand(int(min(blocks, transferBlocks)))
	}
	if phase = m.engine.grace.enter(); m.deleted.Load() {
		m.engine.grace.leave(phase)
		return 0, ErrNoSuchMap
	}
	return phase, nil
}

// Extent returns a run of at most limit bytes from offset that are all mapped,
// or all unmapped. It may stop short of where the run ends.
func (m *Map) Extent(offset, limit int64) (length int64, mapped bool, err error) {
	r, err := touched(offset, limit, MaxMapSize)
	if err != nil || limit == 0 {
		return 0, false, err
	}
	phase, err := m.enter(0)
	if err != nil {
		return 0, false, err
	}
	defer m.engine.grace.leave(phase)
	blocks, mapped, err := m.blocks.Extent(r.from, r.to-r.from)
	return min(limit, int64(r.from+blocks)*BlockSize-offset), mapped, err
}

// Flush returns once every change that has returned is durable.
func (m *Map) Flush() error { return m.engine.flush() }
