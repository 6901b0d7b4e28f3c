package memcached

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items"
)

type counter uint8

const (
	totalConnections counter = iota
	rejectedConnections
	cmdSet
	cmdFlush
	cmdMeta
	getHits
	getMisses
	deleteHits
	deleteMisses
	incrHits
	incrMisses
	decrHits
	decrMisses
	casHits
	casMisses
	casBadval
	touchHits
	touchMisses
	storeTooLarge
	storeNoMemory
	storeFailures
	authCmds
	authErrors
	bytesRead
	bytesWritten
	directTransfers
	counters
)

var counterNames = [counters]string{
	totalConnections: "total_connections", rejectedConnections: "rejected_connections",
	cmdSet: "cmd_set", cmdFlush: "cmd_flush", cmdMeta: "cmd_meta",
	getHits: "get_hits", getMisses: "get_misses", deleteHits: "delete_hits", deleteMisses: "delete_misses",
	incrHits: "incr_hits", incrMisses: "incr_misses", decrHits: "decr_hits", decrMisses: "decr_misses",
	casHits: "cas_hits", casMisses: "cas_misses", casBadval: "cas_badval", touchHits: "touch_hits", touchMisses: "touch_misses",
	storeTooLarge: "store_too_large", storeNoMemory: "store_no_memory", storeFailures: "store_failures",
	authCmds: "auth_cmds", authErrors: "auth_errors", bytesRead: "bytes_read", bytesWritten: "bytes_written",
	directTransfers: "direct_transfers",
}

type counts [counters]atomic.Int64

// A tally spreads connections over several sets of counts, so that processors seldom share one.
type tally struct {
	sets [32]counts

	mu      sync.Mutex
	atReset figures
}

type figures struct {
	counts [counters]int64
	store  items.Stats
}

func (t *tally) any() *counts { return &t.sets[rand.N(len(t.sets))] }

func (c *connection) count(what counter) { c.counts[what].Add(1) }

// score counts a hit or a miss, and returns the result.
func (c *connection) score(result outcome, hits, misses counter) outcome {
	switch result {
	case done:
		c.count(hits)
	case notFound:
		c.count(misses)
	}
	return result
}

func (s *Server) sinceStart() figures {
	f := figures{store: s.config.Store.Stats()}
	for set := range s.tally.sets {
		for what := range f.counts {
			f.counts[what] += s.tally.sets[set][what].Load()
		}
	}
	return f
}

func (s *Server) reset() {
	s.tally.mu.Lock()
	defer s.tally.mu.Unlock()
	s.tally.atReset = s.sinceStart()
}

func (s *Server) sinceReset() figures {
	s.tally.mu.Lock()
	defer s.tally.mu.Unlock()
	f, base := s.sinceStart(), &s.tally.atReset
	for what := range f.counts {
		f.counts[what] -= base.counts[what]
	}
	for what := range f.store.Events {
		f.store.Events[what] -= base.store.Events[what]
	}
	return f
}

// Traffic is what clients have done since the server started. They cannot reset it.
type Traffic struct {
	Connections, Refused, Hits, Misses, Sets, DirectTransfers int64
}

// Traffic returns the present figures.
func (s *Server) Traffic() Traffic {
	n := s.sinceStart().counts
	s.mu.Lock()
	defer s.mu.Unlock()
	return Traffic{int64(len(s.connections)), n[rejectedConnections], n[getHits], n[getMisses], n[cmdSet], n[directTransfers]}
}
