package volumes

import (
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/stats"
)

// Ledger has the counts of every host's commands to every volume.
func (set *Set) Ledger() *stats.Ledger { return set.ledger }

// Traffic is the sum over all volumes, past and present. Caches count their own.
func (set *Set) Traffic() stats.Traffic { return set.ledger.Total() }

// NameOf is empty for a volume that is deleted or purged.
func (set *Set) NameOf(id catalog.ID) string {
	set.mu.RLock()
	defer set.mu.RUnlock()
	if v := set.byID[id]; v != nil && v.Deleted.IsZero() {
		return v.Name
	}
	return ""
}

// For returns the device as one host has it, so that its commands are counted as that host's.
func (d *Device) For(host catalog.ID) *Device {
	return d.countedBy(d.set.ledger.Flow(stats.Pair{Volume: d.volumeID, Host: host}))
}

// HeldFor implements [block.Timed].
func (d *Device) HeldFor(wait time.Duration) block.Device { return d.countedBy(d.flow.HeldFor(wait)) }

func (r readOnly) HeldFor(wait time.Duration) block.Device {
	return readOnly{r.countedBy(r.flow.HeldFor(wait))}
}

func (d *Device) countedBy(flow *stats.Flow) *Device {
	twin := *d
	twin.flow = flow
	return &twin
}
