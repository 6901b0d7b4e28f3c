package settings

import (
	"cmp"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/sched"
)

// Tuning is the settings of the datapath. Only those that were chosen are
// recorded, so that the rest follow a later release's defaults.
type Tuning struct {
	WritePolicy       *string `json:"write_policy,omitempty" enum:"auto,sync,async,one_threshold" doc:"auto switches between sync and async by the two thresholds."`
	SyncAbovePercent  *int    `json:"sync_above_percent,omitempty" doc:"T1: the utilisation of the processors above which writes turn sync."`
	AsyncBelowPercent *int    `json:"async_below_percent,omitempty" doc:"T2: the utilisation below which they turn async again."`
	LightCompression  *bool   `json:"light_compression,omitempty" doc:"Compress with less effort while the processors are saturated and the array is less than half full."`
	CacheBlockBytes   *int    `json:"cache_block_bytes,omitempty" doc:"A power of two from 256 to 8192. Changing it empties the cache."`
	ReadAhead         *bool   `json:"read_ahead,omitempty" doc:"Fetch ahead of sequential readers."`
	Scheduler         *string `json:"scheduler,omitempty" enum:"ac,noop,deadline" doc:"The order of requests that wait for a drive."`
	Channels          *int    `json:"channels,omitempty" doc:"How many sub-groups the scheduler cuts a drive into, 1 to 32."`
	DriveDepth        *int    `json:"drive_depth,omitempty" doc:"How many requests a drive has at once, 1 to 1024."`

	RebuildSharePercent *int `json:"rebuild_share_percent,omitempty" doc:"How much of the time a rebuild works while hosts are busy, 10 to 100."`
}

const tuningRecords catalog.Records[Tuning] = "tuning"

var defaultTuning = func(t engine.Tuning) Tuning {
	return Tuning{
		new(string(t.Mode.Policy)), &t.Mode.T1, &t.Mode.T2, &t.LightCompression, &t.CacheBlockSize, &t.ReadAhead,
		new(string(t.Scheduler.Policy)), &t.Scheduler.Channels, &t.Scheduler.Depth, &t.RebuildShare,
	}
}(engine.DefaultTuning)

// over fills in what t leaves out.
func (t Tuning) over(under Tuning) Tuning {
	return Tuning{
		cmp.Or(t.WritePolicy, under.WritePolicy), cmp.Or(t.SyncAbovePercent, under.SyncAbovePercent),
		cmp.Or(t.AsyncBelowPercent, under.AsyncBelowPercent), cmp.Or(t.LightCompression, under.LightCompression),
		cmp.Or(t.CacheBlockBytes, under.CacheBlockBytes),
		cmp.Or(t.ReadAhead, under.ReadAhead), cmp.Or(t.Scheduler, under.Scheduler),
		cmp.Or(t.Channels, under.Channels), cmp.Or(t.DriveDepth, under.DriveDepth),
		cmp.Or(t.RebuildSharePercent, under.RebuildSharePercent),
	}
}

func (t Tuning) forEngine() engine.Tuning {
	t = t.over(defaultTuning)
	return engine.Tuning{
		Mode:           mode.Settings{Policy: mode.Policy(*t.WritePolicy), T1: *t.SyncAbovePercent, T2: *t.AsyncBelowPercent},
		CacheBlockSize: *t.CacheBlockBytes, ReadAhead: *t.ReadAhead, LightCompression: *t.LightCompression,
		Scheduler:    sched.Settings{Policy: sched.Policy(*t.Scheduler), Channels: *t.Channels, Depth: *t.DriveDepth},
		RebuildShare: *t.RebuildSharePercent,
	}
}

// culprit names a field of a change that would be refused even alone, if there is one.
func (t Tuning) culprit(present Tuning) string {
	for _, field := range []struct {
		name  string
		alone Tuning
	}{
		{"cache_block_bytes", Tuning{CacheBlockBytes: t.CacheBlockBytes}},
		{"channels", Tuning{Channels: t.Channels}},
		{"drive_depth", Tuning{DriveDepth: t.DriveDepth}},
		{"rebuild_share_percent", Tuning{RebuildSharePercent: t.RebuildSharePercent}},
		{"async_below_percent", Tuning{AsyncBelowPercent: t.AsyncBelowPercent}},
		{"sync_above_percent", Tuning{SyncAbovePercent: t.SyncAbovePercent}},
	} {
		if field.alone.over(present).forEngine().Validate() != nil {
			return field.name
		}
	}
	return ""
}
