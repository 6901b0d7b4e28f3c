package drives

import (
	"cmp"
	"maps"
	"sync"

	"github.com/basalt-storage/basalt/controller/catalog"
)

// A Nameplate is what is printed on a drive and on its bay, by which a person finds it in the rack.
type Nameplate struct {
	Model  string `json:"model,omitempty" doc:"As the drive gives it, or last gave it."`
	Serial string `json:"serial,omitempty" doc:"As the drive gives it, or last gave it."`
	Slot   string `json:"slot,omitempty" doc:"The bay that it is in, or was last seen in, if the kernel says."`
}

// nameplatesRecord is by members' ids.
const nameplatesRecord catalog.Records[map[string]Nameplate] = "nameplates"

// nameplates keeps each member's nameplate for when it can no longer be asked. One that has been
// shown once stays known, even if the drive goes the next instant or the array takes no writes.
type nameplates struct {
	mu    sync.Mutex
	known map[string]Nameplate
	saved map[string]Nameplate // only KeepAsking uses it
}

// complete notes what a member says now, and fills in the rest from before. A drive that is dying
// may answer only in part.
func (n *nameplates) complete(member string, now Nameplate) Nameplate {
	n.mu.Lock()
	defer n.mu.Unlock()
	last := n.known[member]
	if now.Serial == "" { // else it is there, and may have been moved to a bay with no number
		now.Slot = cmp.Or(now.Slot, last.Slot)
	}
	n.known[member] = Nameplate{cmp.Or(now.Model, last.Model), cmp.Or(now.Serial, last.Serial), now.Slot}
	return n.known[member]
}

func (n *nameplates) load(cat *catalog.Catalog) error {
	n.known = map[string]Nameplate{}
	err := nameplatesRecord.Load(cat, &n.saved)
	maps.Copy(n.known, n.saved)
	return err
}

func (ms *Members) saveNameplates() error {
	plates := map[string]Nameplate{}
	for _, d := range ms.List() {
		if d.Nameplate != (Nameplate{}) {
			plates[d.ID] = d.Nameplate
		}
	}
	if maps.Equal(plates, ms.nameplates.saved) {
		return nil
	}
	err := nameplatesRecord.Save(ms.catalog, catalog.Sole, plates)
	if err == nil {
		ms.nameplates.saved = plates
	}
	return err
}
