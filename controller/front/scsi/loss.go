package scsi

// An origin is how a session came by a disk. A host that finds a disk asks what it is and then how
// large, before it uses it, and has nothing in its cache to lose. One that has only reconnected
// carries on where it was, and a rescan asks for the size first.
type origin uint8

const (
	unknown origin = iota
	inquired
	scanned
	resumed
)

// follow runs with the nexus locked.
func (o *origin) follow(c *Command) {
	switch {
	case *o >= scanned || c.op == nil:
	case c.op.is(identifies) && c.CDB[1] == 0:
		*o = inquired
	case c.op.is(measures) && *o == inquired:
		*o = scanned
	case c.op.is(measures | reads | writes | flushes):
		*o = resumed
	}
}

// reportsLoss decides whether a command fails, to tell its host of writes that a crash took from the cache.
func (c *Command) reportsLoss() bool {
	n, u := c.nexus, c.unit
	if !c.op.is(writes|synchronizes) || !c.device.Untold(n.initiator) {
		return false
	}
	flush, fua := c.op.is(synchronizes), c.asksForFUA()
	if first := !u.changed.Swap(true); !first && !flush && !fua {
		return false
	}
	own, all := n.origins(c.info.WWN)
	switch {
	case own == scanned && !all[resumed]:
		// Only now does it speak for its host: a tool may look at the disk before the driver is back.
		if !all[unknown] && !all[inquired] {
			c.device.Told(n.initiator)
		}
		return false
	case !flush:
		return fua && u.notice.FailsFUA()
	case u.notice.FailsFlush():
		return true
	case own != scanned:
		c.device.Told(n.initiator)
	}
	return false
}

// origins returns how this session came by a volume, and the ways in which its host's sessions did.
// A new path to a disk that the host has kept is scanned too.
func (n *Nexus) origins(wwn [16]byte) (own origin, all [resumed + 1]bool) {
	n.target.eachNexus(func(other *Nexus) {
		if other.host != n.host {
			return
		}
		if u := other.unitOf(wwn); u != nil {
			if all[u.origin] = true; other == n {
				own = u.origin
			}
		}
	})
	return own, all
}

// asksForFUA is for a command that writes. In WRITE SAME the bit asks to unmap.
func (c *Command) asksForFUA() bool {
	const writeSame10, writeSame16 = 0x41, 0x93
	return len(c.op.usage) > 6 && c.CDB[1]&flagFUA != 0 && c.CDB[0] != writeSame10 && c.CDB[0] != writeSame16
}
