package cli

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/stats"
)

type arraySettings struct {
	Name                *string `placeholder:"NAME" help:"What the console, mail and syslog call the array."`
	ScrubIntervalHours  *int    `placeholder:"HOURS" help:"The time between scrubs; 0 for never."`
	RebuildSharePercent *int    `placeholder:"PERCENT" help:"How much of the time a rebuild works while hosts are busy, 10 to 100."`
	RebuildRoom         *bool   `negatable:"" help:"Keep room to rebuild the largest drive, or give it to data."`
	WritePolicy         *string `placeholder:"POLICY" help:"auto, sync (reduced before answering), async (reduced after answering), or the baseline one_threshold. All are equally durable."`
	SyncAbovePercent    *int    `placeholder:"T1" help:"The utilisation above which writes turn sync, and are reduced before they are answered."`
	AsyncBelowPercent   *int    `placeholder:"T2" help:"The utilisation below which they turn async again, and are reduced afterwards."`
	LightCompression    *bool   `negatable:"" help:"Compress with less effort while the processors are saturated."`
	CacheBlockBytes     *int    `placeholder:"BYTES" help:"The size of a cache block, 256 to 8192."`
	ReadAhead           *bool   `negatable:"" help:"Fetch ahead of sequential readers."`
	Scheduler           *string `placeholder:"POLICY" help:"ac, or the baselines noop and deadline."`
	Channels            *int    `placeholder:"N" help:"How many sub-groups the scheduler cuts a drive into."`
	DriveDepth          *int    `placeholder:"N" help:"How many requests a drive has at once."`
	PurgeDelayHours     *int    `placeholder:"HOURS" help:"How long whatever is deleted is kept, whoever asks; 0 for no delay. A lower value waits for the present one."`
}

func (c arraySettings) Run(s *Session) error {
	body := fields{}
	optional(body, "name", c.Name)
	optional(body, "scrub_interval_hours", c.ScrubIntervalHours)
	optional(body, "rebuild_share_percent", c.RebuildSharePercent)
	optional(body, "rebuild_room", c.RebuildRoom)
	optional(body, "write_policy", c.WritePolicy)
	optional(body, "sync_above_percent", c.SyncAbovePercent)
	optional(body, "async_below_percent", c.AsyncBelowPercent)
	optional(body, "light_compression", c.LightCompression)
	optional(body, "cache_block_bytes", c.CacheBlockBytes)
	optional(body, "read_ahead", c.ReadAhead)
	optional(body, "scheduler", c.Scheduler)
	optional(body, "channels", c.Channels)
	optional(body, "drive_depth", c.DriveDepth)
	optional(body, "purge_delay_hours", c.PurgeDelayHours)
	if len(body) == 0 {
		return show(s, http.MethodGet, "/settings", nil, describeSettings)
	}
	return show(s, http.MethodPatch, "/settings", body, describeSettings)
}

func describeSettings(s *Session, settings settings.Settings) {
	s.columns([][]string{
		{"name", textOf(settings.Name)},
		{"scrub-interval-hours", textOf(settings.ScrubIntervalHours)},
		{"rebuild-share-percent", textOf(settings.RebuildSharePercent)},
		{"rebuild-room", textOf(settings.RebuildRoom)},
		{"write-policy", stats.ExplainWriteMode(textOf(settings.WritePolicy))},
		{"sync-above-percent", textOf(settings.SyncAbovePercent)},
		{"async-below-percent", textOf(settings.AsyncBelowPercent)},
		{"light-compression", textOf(settings.LightCompression)},
		{"cache-block-bytes", textOf(settings.CacheBlockBytes)},
		{"read-ahead", textOf(settings.ReadAhead)},
		{"scheduler", textOf(settings.Scheduler)},
		{"channels", textOf(settings.Channels)},
		{"drive-depth", textOf(settings.DriveDepth)},
		{"purge-delay-hours", describePurgeDelay(settings)},
	})
}

func textOf[T any](value *T) string {
	if value == nil {
		return ""
	}
	return fmt.Sprint(*value)
}

type arrayDatapath struct{}

func (arrayDatapath) Run(s *Session) error {
	return show(s, http.MethodGet, "/datapath", nil, func(s *Session, d stats.Datapath) {
		w, c := d.Switch, d.Cache
		s.columns([][]string{
			{"Writes", fmt.Sprintf("%s, after %d switches", stats.ExplainWriteMode(w.WriteMode), w.Switches)},
			{"Compression", w.Compression},
			{"Processors", fmt.Sprintf("%.0f%% busy; sync above %.0f%%, async below %.0f%%", w.UtilisationPercent, w.SyncAbovePercent, w.AsyncBelowPercent)},
			{"Cache", fmt.Sprintf("%s in %s of %s", inBytes(c.LogicalBytes), inBytes(c.MemoryBytes), inBytes(c.LimitBytes))},
			{"Hits", percent(float64(c.Hits) / float64(max(1, c.Hits+c.Misses)))},
		})
		s.say("")
		table[stats.Scheduler]{
			header: []string{"DRIVE", "REQUESTS", "WAITED", "EXPIRED", "READ", "SLOW"},
			row: func(q stats.Scheduler) []string {
				return []string{cmp.Or(q.Name, q.Path), fmt.Sprint(q.Dispatched), fmt.Sprint(q.Waited), fmt.Sprint(q.Expired), fmt.Sprintf("%.2f ms", 1e3*q.ReadSeconds), fmt.Sprint(q.Slow)}
			},
		}.print(s, d.Schedulers...)
	})
}
