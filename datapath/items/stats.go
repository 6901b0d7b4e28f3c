package items

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

// An Event is something that a store counts.
type Event uint8

// The events.
const (
	Stored Event = iota
	// Evicted items were dropped alive. Of them, some had an expiry, some had never been read, and some had been lately.
	Evicted
	EvictedExpiring
	EvictedUnfetched
	EvictedReferenced
	// Reclaimed items had expired. Of them, some had never been read, and some were found by a sweep of the index.
	Reclaimed
	ReclaimedUnfetched
	ReclaimedBySweep
	// FoundExpired counts the reads that missed because of that.
	FoundExpired
	Sweeps
	SweptPlaces
	// Carried records were copied from the head of the log to its tail.
	Carried
	// Damaged items could not be read.
	Damaged
	// Waits counts the changes that had to wait for the cleaner.
	Waits
	events
)

type tally struct {
	counts              [events]atomic.Int64
	oldest, lastEvicted atomic.Uint32 // how long each had been idle
}

func (t *tally) count(e Event, happened bool) {
	if happened {
		t.counts[e].Add(1)
	}
}

func (t *tally) reclaimed(e keyindex.Entry) {
	t.count(Reclaimed, true)
	t.count(ReclaimedUnfetched, !e.Fetched())
}

func (t *tally) evicted(e keyindex.Entry, now uint32) {
	t.count(Evicted, true)
	t.count(EvictedExpiring, e.Expires != 0)
	t.count(EvictedUnfetched, !e.Fetched())
	t.count(EvictedReferenced, e.Referenced())
	t.lastEvicted.Store(e.Idle(now))
}

func (t *tally) swept(s keyindex.Swept) {
	t.counts[Reclaimed].Add(s.Count)
	t.counts[ReclaimedBySweep].Add(s.Count)
	t.counts[ReclaimedUnfetched].Add(s.Unfetched)
	t.counts[SweptPlaces].Add(s.Looked)
}

// Stats describes a store.
type Stats struct {
	// Items includes those that have expired unnoticed. Bytes is their records.
	Items, Bytes, IndexBytes int64
	// OldestIdle is the seconds for which the last item that the cleaner met had not been used, and EvictedIdle the last that it evicted.
	OldestIdle, EvictedIdle uint32
	// Events counts since Open.
	Events [events]int64
}

// Stats returns the present figures.
func (s *Store) Stats() Stats {
	stats := Stats{
		Items: s.index.Count(), Bytes: s.index.Bytes(), IndexBytes: s.index.Memory(),
		OldestIdle: s.tally.oldest.Load(), EvictedIdle: s.tally.lastEvicted.Load(),
	}
	for e := range events {
		stats.Events[e] = s.tally.counts[e].Load()
	}
	return stats
}
