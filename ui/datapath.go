package ui

import (
	"github.com/basalt-storage/basalt/controller/stats"
)

func datapathPage(v *visit) error {
	t, err := v.timeline()
	if err != nil {
		return err
	}
	d := v.array.Datapath()
	load := t.chart("Processors", percentScale, series{Name: "Busy", value: func(s stats.Sample) float64 { return s.UtilisationPercent }})
	threshold := func(name string, at float64) mark { return mark{name + " " + percent(at/100), percent(1 - at/100)} }
	load.Marks = []mark{threshold("T1: sync above", d.Switch.SyncAbovePercent), threshold("T2: async below", d.Switch.AsyncBelowPercent)}
	settings := v.array.Settings.Get()
	return v.show("datapath", "Datapath", struct {
		stats.Datapath
		timeline
		Load          chart
		Policy, Order string
		Gain, HitRate float64
		Largest       int64
	}{
		d, t, load, *settings.WritePolicy, *settings.Scheduler,
		float64(d.Cache.LogicalBytes) / float64(max(1, d.Cache.MemoryBytes)), share(d.Cache.Hits, d.Cache.Hits+d.Cache.Misses),
		max(d.Cache.LogicalBytes, d.Cache.LimitBytes),
	})
}
