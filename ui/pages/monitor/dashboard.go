// Package monitor has the pages for watching the array: the dashboard, the datapath, alerts, events and
// where they are sent, and the logs.
package monitor

import (
	"math"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// busiestShown is how many pairs of a host and a volume the dashboard lists.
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

// stalest returns the newest copy of the volume that has gone longest without one. It is nil if there are no copies.
func stalest(copies []remotes.Copy) (oldest *remotes.Copy) {
	newest := map[string]*remotes.Copy{}
	for i, c := range copies {
		if known := newest[c.Volume]; known == nil || c.TakenAt.After(known.TakenAt) {
			newest[c.Volume] = &copies[i]
		}
	}
	for _, c := range copies { // in the list's order, so that a tie does not change from one refresh to the next
		if n := newest[c.Volume]; oldest == nil || n.TakenAt.Before(oldest.TakenAt) {
			oldest = n
		}
	}
	return oldest
}

func DashboardPage(v *site.Visit) error {
	load, err := chart.NewLoad(v, workload.Filter{}, busiestShown)
	if err != nil {
		return err
	}
	status, all, hosts := v.Controller.Status(), paging.All(v.Array.Volumes.List), paging.All(v.Array.Access.Hosts)
	data := struct {
		Load                                 chart.Load
		Columns                              []column
		Volumes, Snapshots, Hosts, Connected int
		Provisioned, Free, Largest           int64
		NoUsers, HasRemotes                  bool
		Stalest                              *remotes.Copy
	}{
		Load: load, Columns: causeway(format.Share(status.StoredBytes, status.UsableBytes)), Volumes: len(all), Hosts: len(hosts),
		Free: max(0, status.UsableBytes-status.StoredBytes), NoUsers: len(v.Authority.Users()) == 0,
		HasRemotes: len(paging.All(v.Array.Remotes.List)) > 0, Stalest: stalest(paging.All(v.Array.Remotes.Copies)),
		Largest: max(status.WrittenBytes, status.Savings.DistinctBytes, status.Savings.ReducedBytes),
	}
	for _, volume := range all {
		data.Snapshots += volume.Snapshots
		data.Provisioned += min(volume.SizeBytes, math.MaxInt64-data.Provisioned)
	}
	for _, host := range hosts {
		data.Connected += min(1, len(host.Connections))
	}
	return v.Show("dashboard", "Dashboard", data)
}
