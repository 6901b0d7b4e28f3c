package nvme

import (
	"context"
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/controller/front/block"
)

const (
	// namespaceNotices is the bit by which a controller offers these events, and a host asks for them.
	namespaceNotices = 1 << 8
	// namespacesChanged is a notice, and names the log that says which.
	namespacesChanged = logChanged<<16 | 2
)

// events tell a host that its namespaces have changed. The controller remembers what the host
// has, and compares that with the present whenever the array changes, so none can be missed.
//
// A volume that is detached and attached again has a new id. If Linux learns of both at once, it
// meets the new namespace while it still has the old, and ignores it as a duplicate. So a host that
// has lost some namespaces and gained others is told of those that it has gained a second time.
type events struct {
	wanted   uint32
	requests []uint16 // the ids of those that are held
	known    map[uint16]block.Info
	changed  map[uint16]bool // since the log was last read
	gained   map[uint16]bool // those of them that are new
	lost     bool            // one of them has gone
	told     bool            // no further event is sent until it is
}

func (c *controller) watchNamespaces(life context.Context) {
	for {
		changed := c.server.config.Changed()
		c.noticeChanges()
		select {
		case <-life.Done():
			return
		case <-changed:
		}
	}
}

func (c *controller) noticeChanges() {
	now := map[uint16]block.Info{}
	for id, d := range c.devices() {
		info := d.Info()
		now[id] = block.Info{Size: info.Size, WWN: info.WWN, ReadOnly: info.ReadOnly} // all that Identify shows
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e := &c.events
	if e.known == nil {
		e.known, e.changed, e.gained = now, map[uint16]bool{}, map[uint16]bool{}
	}
	for _, side := range []map[uint16]block.Info{e.known, now} {
		for id := range side {
			e.compare(id, e.known[id], now[id])
		}
	}
	e.known = now
	c.tell()
}

// compare takes the zero Info for no namespace.
func (e *events) compare(id uint16, before, after block.Info) {
	if before == after {
		return
	}
	if e.changed[id] = true; before == (block.Info{}) {
		e.gained[id] = true
	}
	e.lost = e.lost || after == block.Info{}
}

// tellAgain follows the answer that gave the host the log.
func (c *controller) tellAgain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tell()
}

// tell runs with the lock held.
func (c *controller) tell() {
	if e := &c.events; len(e.changed) > 0 && !e.told && e.wanted&namespaceNotices != 0 && len(e.requests) > 0 {
		c.admin.complete(e.requests[0], success, namespacesChanged)
		e.requests, e.told = e.requests[1:], true
	}
}

func (c *controller) holdEventRequest(id uint16) reply {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.events.requests) == maxEventRequests {
		return reply{status: tooManyEventRequests}
	}
	c.events.requests = append(c.events.requests, id)
	c.tell()
	return reply{later: true}
}

func (c *controller) wantEvents(kinds uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events.wanted = kinds
	c.tell()
}

// changedLog lists the namespaces, or says that they are too many. Unless it is to be retained, it starts afresh.
func (c *controller) changedLog(retain bool) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	ids := slices.Sorted(maps.Keys(c.events.changed))
	if e := &c.events; !retain {
		if clear(e.changed); e.lost {
			maps.Copy(e.changed, e.gained)
		}
		clear(e.gained)
		e.lost, e.told = false, false
	}
	log := listOf(ids)
	if 4*len(ids) > len(log) {
		clear(log)
		le.PutUint32(log, allNamespaces)
	}
	return log
}
