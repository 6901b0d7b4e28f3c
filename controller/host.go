package controller

import (
	"cmp"
	"strings"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// Host describes a machine that uses volumes.
type Host struct {
	Name        string       `json:"name"`
	IQNs        []string     `json:"iqns" nullable:"false"`
	NQNs        []string     `json:"nqns" nullable:"false"`
	Group       string       `json:"group,omitempty"`
	CHAP        *CHAPUsers   `json:"chap,omitempty" doc:"Present if it must log in with CHAP. Secrets are never returned."`
	Attachments []Attachment `json:"attachments" nullable:"false" doc:"Its own, and its group's."`
	Connections []Connection `json:"connections" nullable:"false" doc:"Those open now."`
}

const hostRecords Records[hostRecord] = "host"

type hostRecord struct {
	ID   id       `json:"id"`
	Name string   `json:"name"`
	IQNs []string `json:"iqns"`
	NQNs []string `json:"nqns"`
	CHAP CHAP     `json:"chap,omitzero"`
	// Retired holds the LUNs last detached, oldest first.
	Retired []uint16 `json:"retired,omitempty"`

	IsGroup bool `json:"is_group,omitempty"`
	Members []id `json:"members,omitempty"`
}

func (r hostRecord) put(t *engine.Txn) { hostRecords.put(t, r.ID.key(), r) }

type host struct {
	hostRecord
	identity    uint64             // its ID, for those who hold no lock
	attachments index[*attachment] // by subject's key
	group       *host
	members     []*host
	views       byProtocol[atomic.Pointer[view]]
}

func (h *host) describe() Host {
	d := Host{
		Name: h.Name, IQNs: append([]string{}, h.IQNs...), NQNs: append([]string{}, h.NQNs...),
		Attachments: describeAttachments(h.granted()),
	}
	if h.group != nil {
		d.Group = h.group.Name
	}
	if h.CHAP.User != "" {
		d.CHAP = &CHAPUsers{h.CHAP.User, h.CHAP.TargetUser}
	}
	return d
}

func (a *Array) loadHosts(byID map[id]*host) error {
	if err := departedRecords.Each(a, func(_ string, d departures) error { a.departed = d; return nil }); err != nil {
		return err
	}
	if err := a.loadAttendees(); err != nil {
		return err
	}
	return hostRecords.Each(a, func(_ string, r hostRecord) error {
		a.attendees.presume(r.IQNs)
		byID[r.ID] = &host{}
		a.refileHost(byID[r.ID], r)
		return nil
	})
}

// refileHost gives a host its new record. An empty one removes it.
func (a *Array) refileHost(h *host, r hostRecord) {
	if h.identity == 0 {
		h.identity = uint64(r.ID)
	}
	for _, p := range protocols {
		a.maskings.of(p).drop(h.names(p), r.names(p))
	}
	named := &a.hosts
	if h.IsGroup || r.IsGroup {
		named = &a.groups
	}
	named.Delete(h.Name)
	if h.hostRecord = r; r.Name != "" {
		named.Set(r.Name, h)
	}
	a.publish(h) // before a new name can reach what must be withheld from it
	for _, p := range protocols {
		a.maskings.of(p).add(h, r.names(p))
	}
}

func (a *Array) findHost(name string) (*host, error) {
	if h, ok := a.hosts.Get(name); ok {
		return h, nil
	}
	return nil, refuse(NotFound, "there is no host %.80q", name)
}

// Hosts lists hosts by name.
func (a *Array) Hosts(at Cursor) Page[Host] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.hosts, at, a.hostDescriber())
}

// Host describes one host.
func (a *Array) Host(name string) (Host, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	h, err := a.findHost(name)
	if err != nil {
		return Host{}, err
	}
	return a.hostDescriber()(h), nil
}

// HostSpec holds what can be said about a host. An empty name, or what is nil, stays as it is.
type HostSpec struct {
	Name       string
	IQNs, NQNs []string
	CHAP       *CHAP // an empty one removes it
}

// CreateHost registers a host. Its initiators can log in at once.
func (a *Array) CreateHost(spec HostSpec) (Host, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.hosts.Len() >= MaxHosts {
		return Host{}, refuse(Conflict, "the limit of %d hosts is reached", MaxHosts)
	}
	return a.saveHost(&host{}, spec)
}

// ChangeHost renames a host or replaces its initiators. One that is dropped loses the volumes at once.
func (a *Array) ChangeHost(name string, spec HostSpec) (Host, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	h, err := a.findHost(name)
	if err != nil {
		return Host{}, err
	}
	return a.saveHost(h, spec)
}

func (a *Array) saveHost(h *host, spec HostSpec) (Host, error) {
	r := h.hostRecord
	if err := cmp.Or(spec.applyTo(&r), a.checkHost(h, r)); err != nil {
		return Host{}, err
	}
	departed := a.departed.after(h, r.IQNs)
	r.Retired = a.departed.inheritedBy(h, r.IQNs)
	stale := a.withdraw(without(h.IQNs, r.IQNs), h.granted())
	err := a.commit(func(t *engine.Txn) {
		if r.ID == 0 {
			r.ID = a.newID()
		}
		r.put(t)
		departedRecords.put(t, soleRecord, departed)
		stale.put(t)
	}, func() {
		a.departed = departed
		stale.apply()
		a.refileHost(h, r)
	})
	return a.hostDescriber()(h), err
}

func (s HostSpec) applyTo(r *hostRecord) error {
	var iqnErr, nqnErr error
	r.Name = cmp.Or(s.Name, r.Name)
	if s.IQNs != nil {
		r.IQNs, iqnErr = normalIQNs(s.IQNs)
	}
	if s.NQNs != nil {
		r.NQNs, nqnErr = normalNQNs(s.NQNs)
	}
	if s.CHAP != nil {
		r.CHAP = *s.CHAP
	}
	return cmp.Or(CheckName(r.Name), iqnErr, nqnErr, r.CHAP.check())
}

func (a *Array) checkHostName(h *host, name string) error {
	if other, err := a.findHostOrGroup(name); err == nil && other != h {
		return clash("name", "there is already a host or host group %q", name)
	}
	return nil
}

func (a *Array) checkHost(h *host, r hostRecord) error {
	if err := a.checkHostName(h, r.Name); err != nil {
		return err
	}
	if n := len(r.IQNs) + len(r.NQNs); n == 0 || n > MaxHostNames {
		return invalid("iqns", "a host has from 1 to %d IQNs and NQNs", MaxHostNames)
	}
	for _, at := range h.attachments.Values() {
		if len(r.names(at.protocol)) == 0 {
			return refuse(Conflict, "host %q has volumes attached over %s, so it needs an %s", h.Name, at.protocol.Title(), at.protocol.nameKind())
		}
	}
	for _, p := range protocols {
		for _, initiator := range r.names(p) {
			if other := a.maskings.of(p).hostOf(initiator); other != nil && other != h {
				return clash(strings.ToLower(p.nameKind())+"s", "%s already belongs to host %q", initiator, other.Name)
			}
		}
	}
	return a.checkSecrets(h, r.CHAP)
}

// DeleteHost removes a host that has no volumes and is in no group.
func (a *Array) DeleteHost(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	h, err := a.findHost(name)
	if err != nil {
		return err
	}
	if h.group != nil {
		return refuse(Conflict, "host %q is in group %q: take it out first", name, h.group.Name)
	}
	return a.deleteHost(h)
}

func (a *Array) deleteHost(h *host) error {
	if _, first, attached := h.attachments.Min(); attached {
		return refuse(Conflict, "%q still has volume %q (of %d): detach its volumes first", h.Name, first.subject.name(), h.attachments.Len())
	}
	departed := a.departed.after(h, nil)
	return a.commit(func(t *engine.Txn) {
		hostRecords.delete(t, h.ID.key())
		departedRecords.put(t, soleRecord, departed)
	}, func() {
		a.departed = departed
		a.setMembers(h, nil)
		a.refileHost(h, hostRecord{})
	})
}
