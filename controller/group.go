package controller

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// HostGroup describes hosts that share volumes, such as a cluster.
type HostGroup struct {
	Name        string       `json:"name"`
	Hosts       []string     `json:"hosts" nullable:"false"`
	Attachments []Attachment `json:"attachments" nullable:"false" doc:"Every member has these, at the same LUNs."`
}

// HostGroupSpec holds what can be said about a group. An empty name or a nil list stays as it is.
type HostGroupSpec struct {
	Name  string
	Hosts []string
}

// A group is a host with members in place of initiators. The two share their names, so that
// wherever a volume is attached or detached, either will do.

func (h *host) describeGroup() HostGroup {
	d := HostGroup{Name: h.Name, Hosts: []string{}, Attachments: describeAttachments(h.attachments.Values())}
	for _, member := range h.members {
		d.Hosts = append(d.Hosts, member.Name)
	}
	return d
}

func (a *Array) loadMembers(h *host, hosts map[id]*host) error {
	var members []*host
	for _, member := range h.Members {
		if members = append(members, hosts[member]); hosts[member] == nil {
			return errOrphan
		}
	}
	a.setMembers(h, members)
	return nil
}

func (a *Array) setMembers(h *host, members []*host) {
	former := h.members
	for _, member := range former {
		member.group = nil
	}
	for _, member := range members {
		member.group = h
	}
	h.members = members
	for _, member := range slices.Concat(former, members) {
		a.publish(member)
	}
}

func (a *Array) findGroup(name string) (*host, error) {
	if g, ok := a.groups.Get(name); ok {
		return g, nil
	}
	return nil, refuse(NotFound, "there is no host group %.80q", name)
}

func (a *Array) findHostOrGroup(name string) (*host, error) {
	if g, ok := a.groups.Get(name); ok {
		return g, nil
	}
	return a.findHost(name)
}

// HostGroups lists groups by name.
func (a *Array) HostGroups(at Cursor) Page[HostGroup] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.groups, at, (*host).describeGroup)
}

// HostGroup describes one group.
func (a *Array) HostGroup(name string) (HostGroup, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	g, err := a.findGroup(name)
	if err != nil {
		return HostGroup{}, err
	}
	return g.describeGroup(), nil
}

// CreateHostGroup makes a group of hosts that are in no other.
func (a *Array) CreateHostGroup(spec HostGroupSpec) (HostGroup, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if a.groups.Len() >= MaxHostGroups {
		return HostGroup{}, refuse(Conflict, "the limit of %d host groups is reached", MaxHostGroups)
	}
	return a.saveGroup(&host{hostRecord: hostRecord{IsGroup: true}}, spec)
}

// ChangeHostGroup renames a group or replaces its members, who gain or lose its volumes at once.
func (a *Array) ChangeHostGroup(name string, spec HostGroupSpec) (HostGroup, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	g, err := a.findGroup(name)
	if err != nil {
		return HostGroup{}, err
	}
	return a.saveGroup(g, spec)
}

func (a *Array) saveGroup(g *host, spec HostGroupSpec) (HostGroup, error) {
	r, members := g.hostRecord, g.members
	r.Name = cmp.Or(spec.Name, r.Name)
	err := cmp.Or(CheckName(r.Name), a.checkHostName(g, r.Name))
	if err == nil && spec.Hosts != nil {
		members, err = a.findMembers(g, spec.Hosts)
	}
	if err != nil {
		return HostGroup{}, err
	}
	r.Members = nil
	for _, h := range members {
		r.Members = append(r.Members, h.ID)
	}
	stale := a.withdraw(iqnsOf(without(g.members, members)), g.attachments.Values())
	err = a.commit(func(t *engine.Txn) {
		if r.ID == 0 {
			r.ID = a.newID()
		}
		r.put(t)
		stale.put(t)
	}, func() {
		stale.apply()
		a.refileHost(g, r)
		a.setMembers(g, members)
	})
	return g.describeGroup(), err
}

func (a *Array) findMembers(g *host, names []string) (members []*host, _ error) {
	if len(names) > MaxGroupHosts {
		return nil, invalid("hosts", "a group has at most %d hosts", MaxGroupHosts)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		h, err := a.findHost(name)
		if err == nil && h.group != g {
			err = h.checkJoining(g)
		}
		if err != nil {
			return nil, err
		}
		members = append(members, h)
	}
	return members, nil
}

func (h *host) checkJoining(g *host) error {
	if h.group != nil {
		return refuse(Conflict, "host %q is already in group %q", h.Name, h.group.Name)
	}
	own := h.view(ISCSI).units
	for _, at := range g.attachments.Values() {
		if _, attached := h.attachments.Get(at.subject.key()); attached {
			return refuse(Conflict, "host %q has %q itself, as well as through the group: detach it first", h.Name, at.subject.name())
		}
		if device := own[at.number]; device != nil && at.protocol == ISCSI {
			return refuse(Conflict, "the group uses LUN %d, at which host %q has %q: detach that first", at.number, h.Name, device.Info().Name)
		}
	}
	return nil
}

// DeleteHostGroup removes a group that has no volumes. Its hosts stay.
func (a *Array) DeleteHostGroup(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	g, err := a.findGroup(name)
	if err != nil {
		return err
	}
	return a.deleteHost(g)
}
