package metrics

import (
	"slices"
	"strconv"

	"github.com/basalt-storage/basalt/controller/stats"
)

type (
	datapath  = stats.Datapath
	scheduler = stats.Scheduler
)

var datapathMetrics = []metric[datapath]{
	{"switch_async", "Writes are reduced after the answer.", func(o datapath) float64 { return truth(o.Switch.WriteMode == "async") }},
	{"switch_light_compression", "Writes are compressed with less effort.", func(o datapath) float64 { return truth(o.Switch.Compression == "light") }},
	{"switch_changes_total", "Changes of mode.", func(o datapath) float64 { return float64(o.Switch.Switches) }},
	{"switch_utilisation_ratio", "Of the processors.", func(o datapath) float64 { return o.Switch.UtilisationPercent / 100 }},
	{"switch_sync_above_ratio", "The upper threshold.", func(o datapath) float64 { return o.Switch.SyncAbovePercent / 100 }},
	{"switch_async_below_ratio", "The lower threshold.", func(o datapath) float64 { return o.Switch.AsyncBelowPercent / 100 }},
	{"switch_difference_ratio", "Utilisation in async less that in sync.", func(o datapath) float64 { return o.Switch.DifferencePercent / 100 }},
	{"cache_logical_bytes", "What the compressed cache holds.", func(o datapath) float64 { return float64(o.Cache.LogicalBytes) }},
	{"cache_memory_bytes", "The memory that this takes.", func(o datapath) float64 { return float64(o.Cache.MemoryBytes) }},
	{"cache_limit_bytes", "What that can grow to.", func(o datapath) float64 { return float64(o.Cache.LimitBytes) }},
	{"cache_dirty_bytes", "Staged writes.", func(o datapath) float64 { return float64(o.Cache.DirtyBytes) }},
	{"cache_hits_total", "Blocks read from memory.", func(o datapath) float64 { return float64(o.Cache.Hits) }},
	{"cache_misses_total", "Blocks read from the drives.", func(o datapath) float64 { return float64(o.Cache.Misses) }},
	{"cache_read_ahead_blocks_total", "Blocks fetched ahead.", func(o datapath) float64 { return float64(o.Cache.ReadAheadBlocks) }},
}

var schedulerMetrics = []metric[scheduler]{
	{"scheduler_dispatched_total", "Requests sent to the drive.", func(o scheduler) float64 { return float64(o.Dispatched) }},
	{"scheduler_waited_total", "Those that found it at its depth.", func(o scheduler) float64 { return float64(o.Waited) }},
	{"scheduler_expired_total", "Those chosen by their deadline.", func(o scheduler) float64 { return float64(o.Expired) }},
	{"scheduler_bypassed_total", "Sequential writes.", func(o scheduler) float64 { return float64(o.Bypassed) }},
	{"scheduler_read_seconds", "The recent mean time of a read.", func(o scheduler) float64 { return o.ReadSeconds }},
	{"scheduler_slow", "Its reads are answered from parity.", func(o scheduler) float64 { return truth(o.Slow) }},
}

// A cell is one sub-group of a scheduler's matrix, with the labels that place it.
type cell struct {
	stats.Cell
	labels string
}

var cellStates = []string{"ZERO", "PEND", "PROC", "END"}

var cellMetrics = []metric[cell]{
	{"scheduler_cell_waiting", "Requests that wait in a sub-group.", func(o cell) float64 { return float64(o.Waiting) }},
	{"scheduler_cell_in_flight", "Those at the drive.", func(o cell) float64 { return float64(o.InFlight) }},
	{"scheduler_cell_state", "0 is ZERO, 1 PEND, 2 PROC and 3 END.", func(o cell) float64 { return float64(slices.Index(cellStates, o.State)) }},
}

func cellsOf(schedulers []scheduler) (all []cell) {
	add := func(s scheduler, name string, matrix []stats.Cell) {
		for n, c := range matrix {
			all = append(all, cell{c, labels("drive", s.Drive, "matrix", name, "channel", strconv.Itoa(n))})
		}
	}
	for _, s := range schedulers {
		add(s, "read", s.Reads)
		add(s, "write", s.Writes)
	}
	return all
}
