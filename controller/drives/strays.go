package drives

import (
	"encoding/hex"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/datapath/engine"
	lineage "github.com/basalt-storage/basalt/datapath/history"
)

// A stray has the array's id, and yet may hold something that the array does not.
// So the array leaves it alone, as it would another array's drive.
type stray struct{ standing, reason string }

// maxStrayAlerts has room for a whole copy of the largest array.
const maxStrayAlerts = engine.MaxDrives

// judge notes whether a drive that the array is not using is a stray.
func (ms *Members) judge(c *candidate) {
	if c.stray = (stray{}); !c.is(engine.Member) || !c.isMemberOf(ms.catalog.ArrayID()) || ms.catalog.Engine.SupersededBy(&c.Label) {
		return
	}
	if ms.catalog.Engine.Standing(&c.Label) == lineage.Stranger {
		c.stray = stray{"stranger", "it belongs to a copy of this array that has run apart from it"}
		return
	}
	for _, m := range ms.catalog.Engine.Drives() {
		if m.ID == hex.EncodeToString(c.Drive[:]) && m.Serving() {
			c.stray = stray{"duplicate", "it is a second copy of the member " + ms.describe(m).Title()}
		}
	}
}

// noteStrays judges the drives that the array is not using, and keeps the alerts, which are logged.
// The caller holds mu.
func (rack *Rack) noteStrays(ms *Members, others candidates) {
	var alerts []alert.Alert
	for i := range others {
		d := &others[i]
		if ms.judge(d); d.stray.standing != "" && len(alerts) < maxStrayAlerts {
			about := alert.New("drive_stray", alert.Warning, "drive %s is left untouched, because %s: take it away, or add it with overwrite to erase it", rack.titleAt(d.path), d.stray.reason)
			about.Path = d.path
			alerts = append(alerts, about)
		}
	}
	rack.strayAlerts.Store(&alerts)
}

// strays does not need mu.
func (rack *Rack) strays() []alert.Alert {
	if alerts := rack.strayAlerts.Load(); alerts != nil {
		return *alerts
	}
	return nil
}
