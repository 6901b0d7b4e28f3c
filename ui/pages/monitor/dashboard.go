// Package monitor has the pages for watching the array: the dashboard, the datapath, alerts and
// their webhooks, and the logs.
package monitor

import (
	"cmp"
	"math"
	"slices"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// busiestShown is how many volumes the dashboard lists.
const busiestShown = 5

// A column is one hundredth of the capacity, drawn as the top of a basalt column.
type column struct {
	X, Y float64
	Full bool
}

// causeway lays out a hundred columns, and fills them from the left.
func causeway(used float64) (columns []column) {
	const rows, across, down = 5, 19, 16.5
	for n := range 100 {
		row := n % rows
		columns = append(columns, column{across * (float64(n/rows) + float64(row%2)/2), down * float64(row), float64(n) < math.Ceil(100*used)})
	}
	return columns
}

func DashboardPage(v *site.Visit) error {
	t, err := chart.NewTimeline(v)
	if err != nil {
		return err
	}
	type sample = stats.Sample
	both := func(title string, by chart.Scale, read, write func(sample) float64) chart.Chart {
		return t.Chart(title, by, t.Series("Read", read), t.Series("Write", write))
	}
	status, all, hosts := v.Controller.Status(), paging.All(v.Array.Volumes.List), paging.All(v.Array.Access.Hosts)
	data := struct {
		chart.Timeline
		Charts                               []chart.Chart
		Columns                              []column
		Busiest                              []volumes.Volume
		Volumes, Snapshots, Hosts, Connected int
		Provisioned, Free, Largest           int64
		NoUsers                              bool
	}{
		Timeline: t, Columns: causeway(format.Share(status.StoredBytes, status.UsableBytes)), Volumes: len(all), Hosts: len(hosts),
		Free: max(0, status.UsableBytes-status.StoredBytes), NoUsers: len(v.Authority.Users()) == 0,
		Largest: max(status.WrittenBytes, status.Savings.DistinctBytes, status.Savings.ReducedBytes),
		Charts: []chart.Chart{
			both("IOPS", chart.CountScale, func(s sample) float64 { return s.ReadIOPS }, func(s sample) float64 { return s.WriteIOPS }),
			both("Bandwidth", chart.BytesScale, func(s sample) float64 { return s.ReadBandwidth }, func(s sample) float64 { return s.WriteBandwidth }),
			both("Latency", chart.SecondsScale, func(s sample) float64 { return s.ReadLatency }, func(s sample) float64 { return s.WriteLatency }),
		},
	}
	for _, volume := range all {
		data.Snapshots += volume.Snapshots
		data.Provisioned += min(volume.SizeBytes, math.MaxInt64-data.Provisioned)
	}
	for _, host := range hosts {
		data.Connected += min(1, len(host.Connections))
	}
	slices.SortStableFunc(all, func(a, b volumes.Volume) int {
		return cmp.Compare(b.Traffic.Reads+b.Traffic.Writes, a.Traffic.Reads+a.Traffic.Writes)
	})
	data.Busiest = all[:min(len(all), busiestShown)]
	return v.Show("dashboard", "Dashboard", data)
}
