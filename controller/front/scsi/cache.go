package scsi

import "github.com/basalt-storage/basalt/controller/front/block"

// flushHabit is how many flushes, each after a write, show that a session flushes as a rule and
// not because someone ran a tool.
const flushHabit = 8

// A belief is what a session has shown that it knows of a volume's write cache. A host that
// believes in none never flushes, so the session's writes are durable at once until it is trusted.
//
// If the cache is older than anything that the initiator can remember, it was never told that
// there is none, and any sign will do. Otherwise no one sign is proof. Linux ignores the unit
// attention. A tool can read the caching page, or flush, behind the driver's back. A rescan tells
// the driver, but not a logical volume on top of it. And a host that logs in again reads nothing.
// So the session must read the page and then flush, or else make a habit of flushing.
type belief struct {
	used    bool // the session has sent the volume a command
	shown   bool // it has read the caching page, with the cache on
	wrote   bool // since its last flush
	flushes int  // that followed a write
	trusted bool
}

func (b *belief) informed() bool { return b.shown || b.flushes >= flushHabit }

// modes is what the mode pages say of a volume.
type modes struct {
	writeBack, readOnly bool
	cacheSince          uint64
}

func modesOf(info block.Info) modes { return modes{info.WriteBack, info.ReadOnly, info.CacheSince} }

// followModes runs with the nexus locked.
func (u *unit) followModes(info block.Info) {
	if now := modesOf(info); now != u.modes {
		u.modes, u.modesChanged, u.belief = now, true, belief{used: u.belief.used}
	}
}

// mayBeMisled reports whether the initiator can have seen the volume without its cache.
func (n *Nexus) mayBeMisled(u *unit) bool { return u.modes.cacheSince > n.since }

// noteCacheShown follows a MODE SENSE that has told of the cache.
func (c *Command) noteCacheShown() {
	n, u := c.nexus, c.unit
	n.mu.Lock()
	defer n.mu.Unlock()
	if u.modes == modesOf(c.info) {
		u.belief.shown = true
		u.belief.trusted = u.belief.trusted || !n.mayBeMisled(u)
	}
}

func synchronizeCache(c *Command, p []byte) Sense {
	if c.info.WriteBack && !c.trusted && c.noteFlush() && c.nexus.pathsAreInformed(c.info) {
		c.nexus.mu.Lock()
		c.unit.belief.trusted = c.unit.modes == modesOf(c.info)
		c.nexus.mu.Unlock()
	}
	return flush(c, p)
}

// noteFlush reports whether the session has now given proof, and only its host's other paths remain in doubt.
func (c *Command) noteFlush() bool {
	n, u := c.nexus, c.unit
	n.mu.Lock()
	defer n.mu.Unlock()
	b := &u.belief
	if u.modes != modesOf(c.info) {
		return false
	}
	if b.wrote {
		b.wrote, b.flushes = false, min(b.flushes+1, flushHabit)
	}
	b.trusted = b.trusted || !n.mayBeMisled(u)
	return !b.trusted && b.informed()
}

// pathsAreInformed reports whether all the host's sessions that use a volume know of its cache.
// Multipath may hand a flush to any of them, and a driver that knows of no cache may drop it.
func (n *Nexus) pathsAreInformed(info block.Info) bool {
	n.target.mu.Lock()
	defer n.target.mu.Unlock()
	for other := range n.target.nexuses {
		if other.host == n.host && other.isIgnorant(info) {
			return false
		}
	}
	return true
}

func (n *Nexus) isIgnorant(info block.Info) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	u := n.unitOf(info.WWN)
	return u != nil && u.belief.used && (u.modes != modesOf(info) || !u.belief.informed())
}

// bypassesCache reports whether a write has to be given FUA on the host's behalf.
func (l *lease) bypassesCache() bool { return l.info.WriteBack && !l.trusted }

// makeDurable follows a change that may have gone to a cache of which the session does not know,
// if only because that was turned on while the command ran.
func (l *lease) makeDurable() error {
	if l.trusted {
		return nil
	}
	if now := l.device.Info(); !now.WriteBack && now.CacheSince == l.info.CacheSince {
		return nil
	}
	return l.device.Flush()
}
