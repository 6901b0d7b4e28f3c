package scsi

import (
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
)

// A Nexus is one initiator's view of the target, for the length of a session.
//
// It remembers what the initiator was last told: which volume is at each LUN, how large it is,
// its modes, and who has reserved it. Every command compares that with the present, and a
// difference becomes a unit attention. What earlier sessions were told, held or had yet to hear is
// not known, least of all after a restart, so each volume starts with the attention for a reset.
// The alternative, a controller that notifies each session of each change, needs subscriptions
// and can race with a command; a comparison cannot miss.
type Nexus struct {
	target    *Target
	initiator string
	host      uint64
	port      string // names the path, for reservations
	since     uint64 // the initiator remembers nothing from before this change
	loggedOut bool
	turns     turns

	mu          sync.Mutex
	masked      map[uint16]block.Device // what units was built from
	units       map[uint16]*unit
	dropped     []*unit // no longer masked in, with commands still at work
	lunsChanged bool
	copies      map[byte]copyStatus // by list identifier
}

// A unit is one volume as one nexus has it.
type unit struct {
	lun uint16
	wwn [16]byte

	// These are for leases.
	epoch  atomic.Uint32
	gate   sync.Mutex
	left   sync.Cond
	inside map[uint32]int // commands at work, by the epoch of their leases

	// holdLapsed says that others have passed its RESERVE while the volume was out of its reach.
	holdLapsed atomic.Bool

	// resetting counts the resets that have yet to be complete.
	resetting atomic.Int32

	// These are used only while the host has yet to hear of lost writes.
	notice  block.LossNotice
	changed atomic.Bool // the session has written or flushed

	// The nexus's lock guards the rest.
	device       block.Device
	size         int64
	reservation  *reserve.State
	reserving    int
	pending      Sense
	modes        modes
	modesChanged bool
	belief       belief
	origin       origin
	warned       uint64 // the last warning about space that it was given
}

// NewNexus starts a session. The port names the initiator's end of it, and is the same each time
// that this path logs in.
func (t *Target) NewNexus(initiator, port string) *Nexus {
	n := &Nexus{target: t, initiator: initiator, host: t.masking.Host(initiator), port: port, copies: make(map[byte]copyStatus)}
	if t.attendance != nil {
		n.since = t.attendance.Arrive(initiator, port)
	}
	n.refresh()
	n.lunsChanged = false
	t.mu.Lock()
	defer t.mu.Unlock()
	t.nexuses[n] = true
	return n
}

// LogOut says that the initiator has given up the session's disks. No command may begin after it.
func (n *Nexus) LogOut() {
	if n.loggedOut = true; n.target.attendance != nil {
		n.target.attendance.Leave(n.initiator, n.port, true)
	}
}

// Close ends a session, once its commands have ended.
func (n *Nexus) Close() {
	if !n.loggedOut && n.target.attendance != nil {
		n.target.attendance.Leave(n.initiator, n.port, false)
	}
	n.target.holds.abandon(n)
	n.target.mu.Lock()
	defer n.target.mu.Unlock()
	delete(n.target.nexuses, n)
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
		c.lease, u.belief.used = u.newLease(), true
		u.origin.follow(c)
	}
	if c.op == nil || !c.op.is(alwaysAnswered) {
		if u == nil {
			return senseNoSuchUnit
		}
		if attention := n.takeAttention(u, c.info.Size); attention != good {
			return attention
		}
		if c.op != nil && c.op.is(writes) {
			if n.takeSpaceWarning(u) {
				return senseSpaceLow
			}
			u.belief.wrote = true
		}
	}
	return c.decode()
}

var senseOfNews = [...]Sense{reserve.Released: senseReleased, reserve.Preempted: sensePreempted, reserve.Cleared: senseCleared}

// takeAttention returns the most urgent thing that the initiator has not yet been told.
func (n *Nexus) takeAttention(u *unit, size int64) (attention Sense) {
	if u.resetting.Load() > 0 {
		return senseBusy
	}
	if u.holdLapsed.Load() {
		n.target.holds.release(n, u)
		u.holdLapsed.Store(false)
		u.pending = sensePowerOn
	}
	if now := u.device.Reservation(); now != u.reservation && u.reserving == 0 && u.pending == good {
		u.pending, u.reservation = senseOfNews[now.Since(u.reservation, n.port)], now
	}
	switch {
	case u.pending != good:
		attention, u.pending = u.pending, good
	case u.size != size:
		attention, u.size = senseCapacityChanged, size
	case u.modesChanged:
		attention, u.modesChanged = senseModesChanged, false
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
			u = &unit{lun: lun, wwn: info.WWN, size: info.Size, reservation: device.Reservation(), modes: modesOf(info), pending: sensePowerOn}
			u.left.L, u.inside = &u.gate, make(map[uint32]int)
			if n.target.holds.wasLost(n, u) {
				u.pending = senseNexusLost
			}
			n.lunsChanged = true
		}
		u.device, units[lun] = device, u
	}
	n.lunsChanged = n.lunsChanged || len(units) != len(n.units)
	for lun, u := range n.units {
		if units[lun] != u {
			n.target.holds.release(n, u)
			n.dropped = append(n.dropped, u)
		}
	}
	n.masked, n.units, n.dropped = masked, units, slices.DeleteFunc(n.dropped, (*unit).idle)
}

// Has reports whether the initiator has a volume at lun.
func (n *Nexus) Has(lun uint16) bool { return n.visible()[lun] != nil }

func (n *Nexus) visible() map[uint16]block.Device {
	return block.UnitsOf(n.target.masking, n.initiator, n.host)
}

// unitOf returns nil for a volume that the initiator does not have. The lock is held.
func (n *Nexus) unitOf(wwn [16]byte) *unit {
	for _, u := range n.units {
		if u.wwn == wwn {
			return u
		}
	}
	return nil
}
