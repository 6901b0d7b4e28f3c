package scsi

import (
	"reflect"
	"sync"

	"github.com/basalt-storage/basalt/controller/block"
)

// A Nexus is one initiator's view of the target, for the length of a session.
//
// It remembers what the initiator was last told: which volume is at each LUN, and how large it
// is. Every command compares that with the present, and a difference becomes a unit attention.
// The alternative, a controller that notifies each session of each change, needs subscriptions
// and can race with a command; a comparison cannot miss.
type Nexus struct {
	target    *Target
	initiator string

	mu          sync.Mutex
	masked      map[uint16]block.Device // what units was built from
	units       map[uint16]*unit
	lunsChanged bool
}

type unit struct {
	device  block.Device
	wwn     [16]byte
	size    int64
	pending Sense
}

// NewNexus starts a session for an initiator.
func (t *Target) NewNexus(initiator string) *Nexus {
	n := &Nexus{target: t, initiator: initiator}
	n.refresh()
	n.lunsChanged = false
	return n
}

// Begin makes c a new command and checks it. Unless c has Failed, the transport then gathers
// any data that the initiator has to send and calls Execute.
func (n *Nexus) Begin(c *Command, r Request) {
	*c = Command{Request: r, nexus: n}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.refresh()
	if c.Sense = n.check(c); c.Failed() {
		c.length = 0
	}
}

func (n *Nexus) check(c *Command) Sense {
	c.op = n.target.find(c.CDB[0], uint16(c.CDB[1]&actionMask))
	u := n.units[c.LUN]
	if u != nil {
		c.device, c.info = u.device, u.device.Info()
	}
	if c.op == nil || !c.op.is(alwaysAnswered) {
		if u == nil {
			return senseNoSuchUnit
		}
		if attention := n.takeAttention(u, c.info.Size); attention != good {
			return attention
		}
	}
	return c.decode()
}

// takeAttention returns the most urgent thing that the initiator has not yet been told.
func (n *Nexus) takeAttention(u *unit, size int64) (attention Sense) {
	switch {
	case u.pending != good:
		attention, u.pending = u.pending, good
	case u.size != size:
		attention, u.size = senseCapacityChanged, size
	case n.lunsChanged:
		attention, n.lunsChanged = senseLUNsChanged, false
	}
	return attention
}

// refresh follows the masking. Its maps are immutable, so the same map means no change.
func (n *Nexus) refresh() {
	masked := n.visible()
	if reflect.ValueOf(masked).UnsafePointer() == reflect.ValueOf(n.masked).UnsafePointer() {
		return
	}
	units := make(map[uint16]*unit, len(masked))
	for lun, device := range masked {
		info, u := device.Info(), n.units[lun]
		if u == nil || u.wwn != info.WWN {
			replaced := u != nil
			u = &unit{wwn: info.WWN, size: info.Size}
			if replaced {
				u.pending = sensePowerOn
			}
			n.lunsChanged = true
		}
		u.device, units[lun] = device, u
	}
	n.lunsChanged = n.lunsChanged || len(units) != len(n.units)
	n.masked, n.units = masked, units
}

// Has reports whether the initiator has a volume at lun.
func (n *Nexus) Has(lun uint16) bool { return n.visible()[lun] != nil }

func (n *Nexus) visible() map[uint16]block.Device { return n.target.masking.Units(n.initiator) }

// Reset records a reset of the units that match. Aborting their commands is the transport's job.
func (n *Nexus) Reset(matches func(lun uint16) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.refresh()
	for lun, u := range n.units {
		if matches(lun) {
			u.pending = senseReset
		}
	}
}
