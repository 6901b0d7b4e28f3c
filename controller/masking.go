package controller

import (
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/block"
)

// units is what one host sees. It is replaced whole, never changed.
type units = map[uint16]block.Device

// masking answers the question that a front end asks on every command: what may this initiator
// see? It takes no lock and allocates nothing. There are two steps, from name to host and from
// host to units, so that a change copies one host's table and disturbs no other host's sessions.
type masking struct {
	protocol Protocol
	hosts    sync.Map // initiator's name to *host
}

// Masking returns a front end's view of the array.
func (a *Array) Masking(p Protocol) block.Masking { return a.maskings.of(p) }

// Changed returns a channel that is closed by the next change to any object.
func (a *Array) Changed() <-chan struct{} {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.changed
}

func (m *masking) Known(initiator string) bool { return m.hostOf(initiator) != nil }

func (m *masking) Host(initiator string) uint64 {
	if h := m.hostOf(initiator); h != nil {
		return h.identity
	}
	return 0
}

func (m *masking) Units(initiator string) units {
	if h := m.hostOf(initiator); h != nil {
		return h.visible(m.protocol)
	}
	return nil
}

func (m *masking) hostOf(initiator string) *host {
	found, _ := m.hosts.Load(initiator)
	h, _ := found.(*host)
	return h
}

// rename never lets a name that is in both lists be unknown, even for a moment.
func (m *masking) rename(h *host, before, after []string) {
	for _, name := range after {
		m.hosts.Store(name, h)
	}
	for _, name := range before {
		if !slices.Contains(after, name) {
			m.hosts.Delete(name)
		}
	}
}

func (h *host) visible(p Protocol) units {
	if u := h.units.of(p).Load(); u != nil {
		return *u
	}
	return nil
}

// granted lists a host's attachments, and then its group's.
func (h *host) granted() []*attachment {
	if h.group == nil {
		return h.attachments.Values()
	}
	return append(h.attachments.Values(), h.group.attachments.Values()...)
}

func (h *host) publish() {
	for _, member := range h.members {
		member.publish()
	}
	seen := byProtocol[units]{{}, {}}
	for _, at := range h.granted() {
		d, u := at.subject.exposure().device, *seen.of(at.protocol)
		if u[at.number] = d; at.readOnly {
			u[at.number] = readOnly{d}
		}
	}
	for i := range seen {
		h.units[i].Store(&seen[i])
	}
}
