package stats

import (
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/sched"
)

// Datapath is the switch, the cache and the schedulers at work. Counts are since the controller started.
type Datapath struct {
	Switch     Switch      `json:"switch"`
	Cache      Cache       `json:"cache"`
	Schedulers []Scheduler `json:"schedulers" nullable:"false" doc:"One for each drive that is present."`
}

// Switch describes the choice between sync and async.
type Switch struct {
	WriteMode          string  `json:"write_mode" enum:"sync,async" doc:"sync reduces data before the host is answered, and async after. Both are equally durable."`
	Switches           int64   `json:"switches"`
	UtilisationPercent float64 `json:"utilisation_percent" doc:"Of the processors that the controller may use, over the last second."`
	SyncAbovePercent   float64 `json:"sync_above_percent"`
	AsyncBelowPercent  float64 `json:"async_below_percent" doc:"The threshold in force, which may be lower than the setting."`
	DifferencePercent  float64 `json:"difference_percent" doc:"Utilisation in async less that in sync, as measured at the last switch."`
	Compression        string  `json:"compression" enum:"full,light" doc:"light while writes are compressed with less effort, because the processors are saturated."`
}

// Cache describes the compressed cache.
type Cache struct {
	LogicalBytes    int64 `json:"logical_bytes" doc:"What it holds, as hosts see it. A block that several volumes share counts once."`
	MemoryBytes     int64 `json:"memory_bytes" doc:"The memory that this takes, bookkeeping included."`
	LimitBytes      int64 `json:"limit_bytes" doc:"What memory_bytes can grow to."`
	DirtyBytes      int64 `json:"dirty_bytes" doc:"Staged writes that are not reduced yet."`
	Hits            int64 `json:"hits" doc:"Stored blocks that hosts read from memory."`
	Misses          int64 `json:"misses" doc:"Those that they read from the drives."`
	ReadAheadBlocks int64 `json:"read_ahead_blocks"`
}

// Scheduler describes one drive's queue.
type Scheduler struct {
	Drive       string  `json:"drive" doc:"Its id."`
	Path        string  `json:"path"`
	Dispatched  int64   `json:"dispatched"`
	Waited      int64   `json:"waited" doc:"Requests that found the drive at its depth."`
	Expired     int64   `json:"expired" doc:"Requests that were chosen by their deadline."`
	Bypassed    int64   `json:"bypassed" doc:"Sequential writes."`
	ReadSeconds float64 `json:"read_seconds" doc:"The recent mean time of a host's read."`
	Slow        bool    `json:"slow" doc:"Its reads are being answered from parity."`
	Reads       []Cell  `json:"read_matrix" nullable:"false"`
	Writes      []Cell  `json:"write_matrix" nullable:"false"`
	Name        string  `json:"name" doc:"The drive's, which is its serial number if it has one."`
}

// Cell is one sub-group in a scheduler's matrix.
type Cell struct {
	Waiting  int    `json:"waiting"`
	InFlight int    `json:"in_flight"`
	State    string `json:"state" enum:"ZERO,PEND,PROC,END"`
}

// WriteMode names the mode that the switch is in.
func WriteMode(s mode.Status) string {
	if s.Async {
		return string(mode.Async)
	}
	return string(mode.Sync)
}

// DescribeCache picks the cache's counts.
func DescribeCache(a engine.Activity) Cache {
	return Cache{a.Cache.LogicalBytes, a.Cache.MemoryBytes, a.Cache.LimitBytes, a.Cache.DirtyBytes, a.Hits, a.Misses, a.ReadAhead}
}

func describeMatrix(cells []sched.Cell) []Cell {
	described := make([]Cell, len(cells))
	for i, c := range cells {
		described[i] = Cell{c.Waiting, c.InFlight, string(c.State)}
	}
	return described
}

// DescribeDatapath never waits for a drive.
func DescribeDatapath(e *engine.Engine, syncAbovePercent int) Datapath {
	activity := e.Activity()
	m, compression := activity.Mode, "full"
	if activity.Light {
		compression = "light"
	}
	d := Datapath{
		Switch: Switch{WriteMode(m), m.Switches, m.Utilisation, float64(syncAbovePercent), m.T2, m.Difference, compression},
		Cache:  DescribeCache(activity), Schedulers: []Scheduler{},
	}
	for _, member := range e.Drives() {
		if q := member.Queue; member.State != engine.DriveMissing {
			d.Schedulers = append(d.Schedulers, Scheduler{
				Drive: member.ID, Path: member.Name, Dispatched: q.Dispatched, Waited: q.Waited, Expired: q.Expired, Bypassed: q.Bypassed,
				ReadSeconds: q.Lag.Seconds(), Slow: q.Slow, Reads: describeMatrix(q.Reads), Writes: describeMatrix(q.Writes),
			})
		}
	}
	return d
}
