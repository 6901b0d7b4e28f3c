package access

import (
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// units is what one host sees. It is replaced whole, never changed.
type units = map[uint16]block.Device

// A view is what a host's initiators see by one protocol. It too is replaced whole.
type view struct {
	units units
	// screened is for the names, usually none, from which some of those are withheld: see staleLUNs.
	screened map[string]units
}

// masking answers the question that a front end asks on every command: what may this initiator
// see? It takes no lock and allocates nothing. There are two steps, from name to host and from
// host to units, so that a change copies one host's table and disturbs no other host's sessions.
type masking struct {
	protocol block.Protocol
	registry *Registry
	hosts    sync.Map // initiator's name to *host
}

// Masking returns a front end's view of the array.
func (reg *Registry) Masking(p block.Protocol) block.Masking { return reg.maskings.of(p) }

func (m *masking) Known(initiator string) bool { return m.hostOf(initiator) != nil }

func (m *masking) Host(initiator string) uint64 {
	if h := m.hostOf(initiator); h != nil {
		return h.identity
	}
	return 0
}

func (m *masking) Units(initiator string) units {
	h := m.hostOf(initiator)
	if h == nil {
		return nil
	}
	v := h.view(m.protocol)
	if fewer, screened := v.screened[initiator]; screened {
		return fewer
	}
	return v.units
}

func (m *masking) hostOf(initiator string) *host {
	found, _ := m.hosts.Load(initiator)
	h, _ := found.(*host)
	return h
}

// drop and add never let a name that stays be unknown, even for a moment.
func (m *masking) drop(before, after []string) {
	for _, name := range before {
		if !slices.Contains(after, name) {
			m.hosts.Delete(name)
		}
	}
}

func (m *masking) add(h *host, names []string) {
	for _, name := range names {
		m.hosts.Store(name, h)
	}
}

func (h *host) view(p block.Protocol) view {
	if v := h.views.of(p).Load(); v != nil {
		return *v
	}
	return view{}
}

// granted lists a host's attachments, and then its group's.
func (h *host) granted() []*attachment {
	if h.group == nil {
		return h.attachments.Values()
	}
	return append(h.attachments.Values(), h.group.attachments.Values()...)
}

// publish puts the attachments of a host, or of a group's hosts, into effect.
func (reg *Registry) publish(h *host) {
	for _, member := range h.members {
		reg.publish(member)
	}
	seen, granted := byProtocol[view]{{units: units{}}, {units: units{}}}, h.granted()
	for _, at := range granted {
		d, u := at.exposure.device.For(h.ID), seen.of(at.protocol).units
		if u[at.number] = d; at.readOnly {
			u[at.number] = d.ReadOnly()
		}
	}
	seen.of(block.ISCSI).screened = reg.screen(h.IQNs, granted, seen.of(block.ISCSI).units)
	for i := range seen {
		h.views[i].Store(&seen[i])
	}
}
