package scsi

// Each of these aborts the commands that any initiator has sent to the volumes in question. It
// does not block, and returns a function that waits for those to leave the volumes. Ending the
// session's own commands without a status is the transport's job.
//
// That function must be called. Until it returns, a reset's volumes answer BUSY: a host that was
// told sooner could find a RESERVE still held, or have an old write land on top of its new one.

// ClearTasks is CLEAR TASK SET.
func (n *Nexus) ClearTasks(lun uint16) (wait func()) {
	return n.reset(func(other uint16) bool { return other == lun }, good)
}

// ResetUnit is LOGICAL UNIT RESET. It releases a RESERVE(6), but no persistent reservation.
func (n *Nexus) ResetUnit(lun uint16) (wait func()) {
	return n.reset(func(other uint16) bool { return other == lun }, senseReset)
}

// ResetTarget resets every volume that the initiator has, and no other.
func (n *Nexus) ResetTarget() (wait func()) {
	return n.reset(func(uint16) bool { return true }, sensePowerOn)
}

func (n *Nexus) reset(matches func(lun uint16) bool, attention Sense) (wait func()) {
	// A host that may only read a volume must not be able to disturb those that write it.
	reachesOthers := make(map[[16]byte]bool)
	for lun, device := range n.visible() {
		if info := device.Info(); matches(lun) {
			reachesOthers[info.WWN] = !info.ReadOnly
		}
	}
	var revoked revocation
	n.target.eachNexus(func(other *Nexus) {
		for _, u := range other.units {
			if shared, named := reachesOthers[u.wwn]; !shared && (!named || other != n) {
				continue
			}
			if revoked.revoke(u); attention != good {
				u.pending = attention
				u.resetting.Add(1)
				n.target.holds.release(other, u)
			}
		}
	})
	if attention == good {
		return revoked.wait
	}
	return func() {
		revoked.wait()
		for _, u := range revoked {
			u.resetting.Add(-1)
		}
	}
}
