package engine

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/heap"
)

const (
	// maxStreams sequential readers of one map are followed at once.
	maxStreams = 4
	// minRun reads make a stream.
	minRun = 3
	// A stream's reads may arrive out of order by so many reads, but no more than so many blocks.
	disorder, maxDisorder = 16, 2048
	// maxWindow blocks are read ahead at a time, less with a small cache.
	maxWindow = 512
	// busyBlocks in other reads of a map keep the drives busy without our help.
	busyBlocks = 256
	// maxFetches bounds read-ahead in the whole array.
	maxFetches = 16
)

// streams follows a map's sequential readers.
type streams struct {
	reading atomic.Int64 // blocks

	mu     sync.Mutex
	recent [maxStreams]stream // the latest first
}

type stream struct {
	start, next blockmap.Block
	reads       int
	// The last fetch, which is as far as we have read ahead.
	fetched blockRange
	done    chan struct{}
}

func (s *streams) leave(r blockRange) { s.reading.Add(-int64(r.to - r.from)) }

// follow returns the stream that a read continues, or starts.
func (s *streams) follow(r blockRange) *stream {
	slack := min(disorder*(r.to-r.from), maxDisorder)
	i := slices.IndexFunc(s.recent[:], func(st stream) bool { return st.reads > 0 && r.from+slack >= st.next && r.from <= st.next+slack })
	found := stream{start: r.from}
	if i >= 0 {
		found = s.recent[i]
	} else {
		i = maxStreams - 1
	}
	copy(s.recent[1:], s.recent[:i])
	found.next, found.reads = max(found.next, r.to), found.reads+1
	s.recent[0] = found
	return &s.recent[0]
}

func (st *stream) fetching() bool {
	select {
	case <-st.done:
		return false
	default:
		return st.done != nil
	}
}

// anticipate notes a read, waits if its blocks are on their way already, and
// keeps a window ahead of it that grows as the stream does. It reports whether the stream is a scan,
// too long to be worth the cache. The caller is inside the grace.
func (m *Map) anticipate(r blockRange) (scan bool) {
	e, s := m.engine, &m.streams
	others := s.reading.Add(int64(r.to-r.from)) - int64(r.to-r.from)
	s.mu.Lock()
	st := s.follow(r)
	if done := st.done; st.fetching() && r.from < st.fetched.to && st.fetched.from < r.to {
		s.mu.Unlock()
		<-done
		s.mu.Lock()
		st = s.follow(r)
	}
	defer s.mu.Unlock()
	window, scan := min(e.window, st.next-st.start), st.next-st.start > e.scanAfter
	if !e.readAhead.Load() || st.reads < minRun || others >= busyBlocks || st.fetched.to >= st.next+window || st.fetching() || !e.fetches.TryAcquire(1) {
		return scan
	}
	from := max(st.next, st.fetched.to)
	st.fetched, st.done = blockRange{from, min(from+window, blockmap.MaxBlocks)}, make(chan struct{})
	go m.fetch(st.fetched, st.done, e.grace.enter())
	return scan
}

// fetch brings blocks into the cache. It leaves any error for the host's own read to meet.
func (m *Map) fetch(r blockRange, done chan struct{}, phase uint32) {
	e := m.engine
	defer e.grace.leave(phase)
	defer e.fetches.Release(1)
	defer close(done)
	if ids := make([]heap.ID, r.to-r.from); !m.deleted.Load() && m.blocks.Lookup(r.from, ids) == nil {
		e.heap.Prefetch(ids)
	}
}
