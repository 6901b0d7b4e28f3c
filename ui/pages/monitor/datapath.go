package monitor

import (
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

func DatapathPage(v *site.Visit) error {
	t, err := chart.NewTimeline(v, workload.Filter{})
	if err != nil {
		return err
	}
	d := v.Array.Datapath()
	load := t.Chart("Processors", chart.PercentScale, t.Series("Busy", func(s workload.Sample) float64 { return s.UtilisationPercent }))
	threshold := func(name string, at float64) chart.Mark {
		return chart.Mark{Name: name + " " + format.Percent(at/100), Y: format.Percent(1 - at/100)}
	}
	load.Marks = []chart.Mark{threshold("T1: sync above", d.Switch.SyncAbovePercent), threshold("T2: async below", d.Switch.AsyncBelowPercent)}
	settings := v.Array.Settings.Get()
	return v.Show("datapath", "Datapath", struct {
		stats.Datapath
		chart.Timeline
		Load          chart.Chart
		Policy, Order string
		Gain, HitRate float64
		Largest       int64
	}{
		d, t, load, *settings.WritePolicy, *settings.Scheduler,
		float64(d.Cache.LogicalBytes) / float64(max(1, d.Cache.MemoryBytes)), format.Share(d.Cache.Hits, d.Cache.Hits+d.Cache.Misses),
		max(d.Cache.LogicalBytes, d.Cache.LimitBytes),
	})
}
