package storage

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// holdersShown is how many volumes the page lists for what their snapshots hold.
const holdersShown = 10

// A use is one part of the bar of used space.
type use struct {
	Name, Path, Meaning string
	Bytes               int64
	X, Width            string
}

func usesOf(s space.Space) []use {
	uses := []use{
		{Name: "volumes", Path: "/volumes", Meaning: "What volumes hold now", Bytes: s.VolumesBytes},
		{Name: "snapshots", Path: "#snapshots", Meaning: "Old data that only snapshots hold", Bytes: s.SnapshotsBytes},
		{Name: "deleted", Path: "/deleted", Meaning: "What waits to be purged", Bytes: s.DeletedBytes},
		{Name: "caches", Path: "/caches", Meaning: "The items of memcached caches", Bytes: s.CachesBytes},
		{Name: "system", Meaning: "The array's tables, settings and history", Bytes: s.SystemBytes},
		{Name: "garbage", Meaning: "To be collected; it counts as free", Bytes: s.GarbageBytes},
	}
	var before int64
	place := func(bytes int64) string {
		return fmt.Sprintf("%.2f%%", 100*format.Share(bytes, s.StoredBytes+s.GarbageBytes))
	}
	for i := range uses {
		uses[i].X, uses[i].Width, before = place(before), place(uses[i].Bytes), before+uses[i].Bytes
	}
	return uses
}

func growthChart(g space.Growth) chart.Chart {
	last := g.Points[len(g.Points)-1].At
	axis := chart.Axis{From: g.Points[0].At, To: last}
	if last.Sub(axis.From) < time.Minute {
		axis.From = last.Add(-time.Minute)
	}
	stored, snapshots := chart.Series{Name: "Stored"}, chart.Series{Name: "In snapshots"}
	for _, p := range g.Points {
		axis.Times = append(axis.Times, p.At)
		stored.Values, snapshots.Values = append(stored.Values, float64(p.StoredBytes)), append(snapshots.Values, float64(p.SnapshotsBytes))
	}
	return axis.Chart("Stored data over time", chart.SizeScale, stored, snapshots)
}

// largestHolders returns the volumes whose snapshots hold the most.
func largestHolders(all []volumes.Volume) []volumes.Volume {
	all = slices.DeleteFunc(all, func(v volumes.Volume) bool { return v.SnapshotBytes == nil || *v.SnapshotBytes == 0 })
	slices.SortStableFunc(all, func(a, b volumes.Volume) int { return cmp.Compare(*b.SnapshotBytes, *a.SnapshotBytes) })
	return all[:min(len(all), holdersShown)]
}

func SpacePage(v *site.Visit) error {
	s := v.Array.Space.Now()
	data := struct {
		space.Space
		Uses               []use
		Chart              chart.Chart
		Growing, Dwindling int64
		Holders            []volumes.Volume
		List               site.List[*volumes.Snapshot]
	}{
		Space: s, Uses: usesOf(s), Chart: growthChart(v.Array.Space.History()), Holders: largestHolders(paging.All(v.Array.Volumes.List)),
		List: site.ListOf(v, v.Array.Volumes.AllLargestSnapshots(), func(s *volumes.Snapshot) string { return snapshotName(*s) }),
	}
	if perDay := s.GrowthBytesPerDay; perDay != nil {
		data.Growing, data.Dwindling = max(0, *perDay), max(0, -*perDay)
	}
	return v.Show("space", "Space", data)
}
