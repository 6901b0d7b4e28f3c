package memcached

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/items"
)

type stat struct {
	name  string
	value any
}

func (s stat) text() string { return fmt.Sprint(s.value) }

// stats returns a group by its name in memcached. All items are shown as one class of slabs, and in its cold list.
func (s *Server) stats(group string) (_ []stat, known bool) {
	switch f := s.sinceReset(); group {
	case "":
		return s.generalStats(f), true
	case "settings":
		return s.settingStats(), true
	case "slabs":
		return slabStats(f), true
	case "items":
		return itemStats(f), true
	case "sizes":
		return []stat{{"sizes_status", "disabled"}}, true
	case "reset":
		s.reset()
		return nil, true
	}
	return nil, false
}

func (s *Server) generalStats(f figures) []stat {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only on bad arguments
	seconds := func(t unix.Timeval) string { return fmt.Sprintf("%d.%06d", t.Sec, t.Usec) }
	connections := s.Traffic().Connections
	stats := []stat{
		{"pid", os.Getpid()}, {"uptime", int64(time.Since(s.started).Seconds())}, {"time", s.config.Now().Unix()},
		{"version", version}, {"pointer_size", strconv.IntSize}, {"threads", runtime.GOMAXPROCS(0)},
		{"rusage_user", seconds(usage.Utime)}, {"rusage_system", seconds(usage.Stime)},
		{"max_connections", s.config.Resources.maxConnections}, {"curr_connections", connections}, {"connection_structures", connections},
		{"accepting_conns", 1}, {"listen_disabled_num", 0}, {"conn_yields", 0},
		{"cmd_get", f.counts[getHits] + f.counts[getMisses]}, {"cmd_touch", f.counts[touchHits] + f.counts[touchMisses]},
	}
	for what, name := range counterNames {
		stats = append(stats, stat{name, f.counts[what]})
	}
	events := &f.store.Events
	return append(stats, []stat{
		{"get_expired", events[items.FoundExpired]}, {"get_flushed", 0}, // a flush leaves nothing to be found
		{"limit_maxbytes", s.policy.Load().Size}, {"bytes", f.store.Bytes}, {"hash_bytes", f.store.IndexBytes},
		{"curr_items", f.store.Items}, {"total_items", events[items.Stored]},
		{"evictions", events[items.Evicted]}, {"evicted_unfetched", events[items.EvictedUnfetched]},
		{"evicted_active", events[items.EvictedReferenced]}, {"slab_reassign_running", 0}, {"slabs_moved", 0},
		{"reclaimed", events[items.Reclaimed]}, {"expired_unfetched", events[items.ReclaimedUnfetched]},
		{"lru_crawler_starts", events[items.Sweeps]}, {"crawler_items_checked", events[items.SweptPlaces]},
		{"crawler_reclaimed", events[items.ReclaimedBySweep]}, {"direct_reclaims", events[items.Waits]},
		{"moves_to_cold", 0}, {"moves_to_warm", 0}, {"moves_within_lru", events[items.Carried]}, {"damaged_items", events[items.Damaged]},
	}...)
}

func (s *Server) settingStats() []stat {
	policy, address := s.policy.Load(), &net.TCPAddr{}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.listeners) > 0 {
		address = s.listeners[len(s.listeners)-1].Addr().(*net.TCPAddr)
	}
	login := choose(policy.Login != nil, "yes", "no")
	return []stat{
		{"maxbytes", policy.Size}, {"maxconns", s.config.Resources.maxConnections},
		{"tcpport", address.Port}, {"udpport", 0}, {"inter", address.IP}, {"verbosity", 0},
		{"evictions", "on"}, {"num_threads", runtime.GOMAXPROCS(0)}, {"cas_enabled", "yes"},
		{"binding_protocol", "auto-negotiate"}, {"auth_enabled_sasl", login}, {"auth_enabled_ascii", login},
		{"item_size_max", items.MaxValue}, {"maxconns_fast", "yes"}, {"idle_timeout", 0},
		{"flush_enabled", "yes"}, {"dump_enabled", "yes"}, {"detail_enabled", "no"},
		{"lru_crawler", "yes"}, {"lru_crawler_sleep", 0}, {"lru_crawler_tocrawl", 0}, {"lru_maintainer_thread", "yes"}, {"lru_segmented", "no"},
		{"hot_lru_pct", 0}, {"warm_lru_pct", 0}, {"hot_max_factor", 0}, {"warm_max_factor", 0},
		{"direct_transfer", policy.DirectTransfer},
	}
}

func slabStats(f figures) []stat {
	if f.store.Items == 0 {
		return []stat{{"active_slabs", 0}, {"total_malloced", 0}}
	}
	stats := []stat{
		{"1:chunk_size", f.store.Bytes / f.store.Items}, {"1:chunks_per_page", f.store.Items}, {"1:total_pages", 1},
		{"1:total_chunks", f.store.Items}, {"1:used_chunks", f.store.Items}, {"1:free_chunks", 0}, {"1:free_chunks_end", 0},
	}
	for _, what := range []counter{getHits, cmdSet, deleteHits, incrHits, decrHits, casHits, casBadval, touchHits} {
		stats = append(stats, stat{"1:" + counterNames[what], f.counts[what]})
	}
	return append(stats, stat{"active_slabs", 1}, stat{"total_malloced", f.store.Bytes})
}

func itemStats(f figures) []stat {
	if f.store.Items == 0 {
		return nil
	}
	events := &f.store.Events
	stats := []stat{
		{"number", f.store.Items}, {"number_hot", 0}, {"number_warm", 0}, {"number_cold", f.store.Items},
		{"age_hot", 0}, {"age_warm", 0}, {"age", f.store.OldestIdle}, {"mem_requested", f.store.Bytes},
		{"evicted", events[items.Evicted]}, {"evicted_nonzero", events[items.EvictedExpiring]}, {"evicted_time", f.store.EvictedIdle},
		{"evicted_active", events[items.EvictedReferenced]}, {"outofmemory", f.counts[storeNoMemory]}, {"tailrepairs", 0}, {"reclaimed", events[items.Reclaimed]},
		{"expired_unfetched", events[items.ReclaimedUnfetched]}, {"evicted_unfetched", events[items.EvictedUnfetched]},
		{"crawler_reclaimed", events[items.ReclaimedBySweep]}, {"crawler_items_checked", events[items.SweptPlaces]},
		{"moves_to_cold", 0}, {"moves_to_warm", 0}, {"moves_within_lru", events[items.Carried]}, {"direct_reclaims", events[items.Waits]},
		{"hits_to_hot", 0}, {"hits_to_warm", 0}, {"hits_to_cold", f.counts[getHits]}, {"hits_to_temp", 0},
	}
	for i := range stats {
		stats[i].name = "items:1:" + stats[i].name
	}
	return stats
}
