package monitor

import (
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/site"
)

// rankedRows is how long each of the page's lists is, but that of the drives.
const rankedRows = 20

// LoadPage has the array's charts or one drive's. Volumes and hosts have theirs on their own pages.
func LoadPage(v *site.Visit) error {
	title, of := "Load", workload.Filter{Drive: v.Query("drive")}
	if of.Drive != "" {
		d, err := v.Array.Members.Get(of.Drive)
		if err != nil {
			return err
		}
		title = "Load on drive " + d.Name
	}
	load, err := chart.NewLoad(v, of, rankedRows)
	if err != nil {
		return err
	}
	return v.Show("load-page", title, load)
}
