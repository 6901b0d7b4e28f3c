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

// stats returns a group by its name in memcached. All items are shown as one class of slabs.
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
	return append(stats, []stat{
		{"limit_maxbytes", s.policy.Load().Size}, {"bytes", f.store.Bytes}, {"hash_bytes", f.store.IndexBytes},
		{"curr_items", f.store.Items}, {"total_items", f.store.Stored},
		{"evictions", f.store.Evicted}, {"reclaimed", f.store.Reclaimed}, {"damaged_items", f.store.Damaged},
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
		{"flush_enabled", "yes"}, {"dump_enabled", "no"}, {"detail_enabled", "no"}, {"lru_crawler", "no"},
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
	return []stat{
		{"items:1:number", f.store.Items}, {"items:1:mem_requested", f.store.Bytes}, {"items:1:evicted", f.store.Evicted},
		{"items:1:reclaimed", f.store.Reclaimed}, {"items:1:outofmemory", f.counts[storeNoMemory]},
	}
}
