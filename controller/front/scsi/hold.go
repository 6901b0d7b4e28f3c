package scsi

import "sync"

// holds are the reservations of RESERVE(6), by volume. Each belongs to a session, and ends with
// that or with a reset.
type holds struct {
	mu   sync.RWMutex
	held map[[16]byte]hold
	// lost remembers a port whose session ended while it had the volume, to tell it when it is back.
	lost map[[16]byte]string
}

type hold struct {
	nexus *Nexus
	unit  *unit
}

// holder returns nil if there is none. One from which the volume was detached does not count,
// even if the volume comes back to it.
func (h hold) holder() *Nexus {
	if h.nexus == nil || h.unit.holdLapsed.Load() {
		return nil
	}
	if !h.nexus.stillHas(h.unit) {
		h.unit.holdLapsed.Store(true)
		return nil
	}
	return h.nexus
}

func (h *holds) holderOf(u *unit) *Nexus {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.held[u.wwn].holder()
}

func (h *holds) take(n *Nexus, u *unit) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if other := h.held[u.wwn].holder(); other != nil && other != n {
		return false
	}
	h.held[u.wwn] = hold{n, u}
	return true
}

func (h *holds) release(n *Nexus, u *unit) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.held[u.wwn].nexus == n {
		delete(h.held, u.wwn)
	}
}

func (h *holds) abandon(n *Nexus) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for wwn, held := range h.held {
		if held.nexus == n {
			h.lost[wwn] = n.port
			delete(h.held, wwn)
		}
	}
}

func (h *holds) wasLost(n *Nexus, u *unit) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lost[u.wwn] != n.port {
		return false
	}
	delete(h.lost, u.wwn)
	return true
}

// access is the command as reservations see it. Two commands have a form that can disturb no holder.
func (c *Command) access() trait {
	const powerConditionAndStart, start = 0xf1, 0x01
	switch {
	case c.op.is(startsOrStops) && c.CDB[4]&powerConditionAndStart == start:
		return c.op.traits &^ flushes
	case c.op.is(locksMedium) && c.CDB[4] == 0:
		return c.op.traits | passesHold
	}
	return c.op.traits
}

// conflicts reports whether a reservation of either kind forbids an access.
func (n *Nexus) conflicts(l *lease, access trait) bool {
	if access&(alwaysAnswered|passesHold) != 0 {
		return false
	}
	// A hold cannot be taken once there are registrants, so one that meets them had lapsed.
	state := l.device.Reservation()
	if holder := n.target.holds.holderOf(l.unit); holder != nil && len(state.Registrants) == 0 {
		return holder != n || access&persistent != 0
	}
	return access&(writes|flushes) != 0 && !state.MayWrite(n.port) || access&(reads|inspects) != 0 && !state.MayRead(n.port)
}

func reserve6(c *Command, _ []byte) Sense {
	if sense, overruled := c.yieldToRegistrants(); overruled {
		return sense
	}
	if !c.nexus.target.holds.take(c.nexus, c.unit) {
		return senseConflict
	}
	return good
}

func release6(c *Command, _ []byte) Sense {
	c.nexus.target.holds.release(c.nexus, c.unit)
	sense, _ := c.yieldToRegistrants()
	return sense
}

// yieldToRegistrants is the standard's compatible reservation handling: once there is a
// registration, RESERVE and RELEASE do nothing, and succeed only inside the reservation.
func (c *Command) yieldToRegistrants() (_ Sense, overruled bool) {
	state := c.device.Reservation()
	if len(state.Registrants) == 0 || state.Admits(c.nexus.port) {
		return good, len(state.Registrants) > 0
	}
	return senseConflict, true
}
