package scsi

import "github.com/basalt-storage/basalt/controller/front/block"

// A lease is a command's right to use a volume, from its arrival until a reset or a preemption
// revokes it. The command enters the lease to do its work, and whoever revokes it waits for those
// that are inside. So one session can abort another's commands, at whatever stage they are,
// without reaching into its transport: they end by themselves, with the status TASK ABORTED.
type lease struct {
	unit   *unit
	epoch  uint32
	device block.Device // nil if nothing is attached at the LUN
	info   block.Info
	// trusted says that the session will flush what it leaves in the write cache.
	trusted bool
}

// newLease runs with the nexus locked.
func (u *unit) newLease() lease {
	info := u.device.Info()
	u.followModes(info)
	return lease{u, u.epoch.Load(), u.device, info, u.belief.trusted}
}

func (n *Nexus) leaseByName(wwn [16]byte) (lease, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if u := n.unitOf(wwn); u != nil {
		return u.newLease(), true
	}
	return lease{}, false
}

func (l *lease) revoked() bool { return l.unit != nil && l.unit.epoch.Load() != l.epoch }

// enter must be followed by leave, if it succeeds.
func (n *Nexus) enter(l *lease, access trait) Sense {
	l.unit.gate.Lock()
	l.unit.inside[l.epoch]++
	l.unit.gate.Unlock()
	sense := n.recheck(l, access)
	if sense != good {
		l.leave()
	}
	return sense
}

func (l *lease) leave() {
	u := l.unit
	u.gate.Lock()
	defer u.gate.Unlock()
	if u.inside[l.epoch]--; u.inside[l.epoch] == 0 {
		delete(u.inside, l.epoch)
		u.left.Broadcast()
	}
}

// recheck looks again, because an initiator decides how long its data takes to arrive, and could
// otherwise keep a write open across a detach or the loss of its registration.
func (n *Nexus) recheck(l *lease, access trait) Sense {
	switch {
	case l.revoked():
		return senseTaskAborted
	case !n.stillHas(l.unit):
		return senseNoSuchUnit
	case n.conflicts(l, access):
		return senseConflict
	}
	return good
}

func (n *Nexus) stillHas(u *unit) bool {
	device := n.visible()[u.lun]
	return device != nil && device.Info().WWN == u.wwn
}

// A revocation is the units whose leases were revoked.
type revocation []*unit

// revoke runs with the unit's nexus locked.
func (r *revocation) revoke(u *unit) {
	u.epoch.Add(1)
	*r = append(*r, u)
}

// wait returns once none of their commands can touch a volume.
func (r revocation) wait() {
	for _, u := range r {
		u.gate.Lock()
		for u.hasRevokedInside() {
			u.left.Wait()
		}
		u.gate.Unlock()
	}
}

func (u *unit) idle() bool {
	u.gate.Lock()
	defer u.gate.Unlock()
	return len(u.inside) == 0
}

func (u *unit) hasRevokedInside() bool {
	for epoch := range u.inside {
		if epoch != u.epoch.Load() {
			return true
		}
	}
	return false
}
