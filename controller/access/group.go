package access

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// HostGroup describes hosts that share volumes, such as a cluster.
type HostGroup struct {
	Name        string               `json:"name"`
	Hosts       []string             `json:"hosts" nullable:"false"`
	Attachments []volumes.Attachment `json:"attachments" nullable:"false" doc:"Every member has these, at the same LUNs."`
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

func (reg *Registry) loadMembers(h *host, hosts map[catalog.ID]*host) error {
	var members []*host
	for _, member := range h.Members {
		if members = append(members, hosts[member]); hosts[member] == nil {
			return catalog.ErrOrphan
		}
	}
	reg.setMembers(h, members)
	return nil
}

func (reg *Registry) setMembers(h *host, members []*host) {
	former := h.members
	for _, member := range former {
		member.group = nil
	}
	for _, member := range members {
		member.group = h
	}
	h.members = members
	for _, member := range slices.Concat(former, members) {
		reg.publish(member)
	}
}

func (reg *Registry) findGroup(name string) (*host, error) {
	if g, ok := reg.groups.Get(name); ok {
		return g, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no host group %.80q", name)
}

func (reg *Registry) findHostOrGroup(name string) (*host, error) {
	if g, ok := reg.groups.Get(name); ok {
		return g, nil
	}
	return reg.findHost(name)
}

// HostGroups lists groups by name.
func (reg *Registry) HostGroups(at paging.Cursor) paging.Page[HostGroup] {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	return paging.Of(&reg.groups, at, (*host).describeGroup)
}

// HostGroup describes one group.
func (reg *Registry) HostGroup(name string) (HostGroup, error) {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	g, err := reg.findGroup(name)
	if err != nil {
		return HostGroup{}, err
	}
	return g.describeGroup(), nil
}

// CreateHostGroup makes a group of hosts that are in no other.
func (reg *Registry) CreateHostGroup(spec HostGroupSpec) (HostGroup, error) {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	if reg.groups.Len() >= MaxHostGroups {
		return HostGroup{}, refusal.New(refusal.Conflict, "the limit of %d host groups is reached", MaxHostGroups)
	}
	return reg.saveGroup(&host{hostRecord: hostRecord{IsGroup: true}}, spec)
}

// ChangeHostGroup renames a group or replaces its members, who gain or lose its volumes at once.
func (reg *Registry) ChangeHostGroup(name string, spec HostGroupSpec) (HostGroup, error) {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	g, err := reg.findGroup(name)
	if err != nil {
		return HostGroup{}, err
	}
	return reg.saveGroup(g, spec)
}

func (reg *Registry) saveGroup(g *host, spec HostGroupSpec) (HostGroup, error) {
	r, members := g.hostRecord, g.members
	r.Name = cmp.Or(spec.Name, r.Name)
	err := cmp.Or(catalog.CheckName(r.Name), reg.checkHostName(g, r.Name))
	if err == nil && spec.Hosts != nil {
		members, err = reg.findMembers(g, spec.Hosts)
	}
	if err != nil {
		return HostGroup{}, err
	}
	r.Members = nil
	for _, h := range members {
		r.Members = append(r.Members, h.ID)
	}
	stale := reg.withdraw(iqnsOf(without(g.members, members)), g.attachments.Values())
	err = reg.catalog.Commit(&reg.mu, func(t *engine.Txn) {
		if r.ID == 0 {
			r.ID = reg.catalog.NewID()
		}
		r.put(t)
		stale.put(t)
	}, func() {
		stale.apply()
		reg.refileHost(g, r)
		reg.setMembers(g, members)
	})
	return g.describeGroup(), err
}

func (reg *Registry) findMembers(g *host, names []string) (members []*host, _ error) {
	if len(names) > MaxGroupHosts {
		return nil, refusal.BadField("hosts", "a group has at most %d hosts", MaxGroupHosts)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		h, err := reg.findHost(name)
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
		return refusal.New(refusal.Conflict, "host %q is already in group %q", h.Name, h.group.Name)
	}
	own := h.view(block.ISCSI).units
	for _, at := range g.attachments.Values() {
		if _, attached := h.attachments.Get(at.subject.ID().Key()); attached {
			return refusal.New(refusal.Conflict, "host %q has %q itself, as well as through the group: detach it first", h.Name, at.subject.Name())
		}
		if device := own[at.number]; device != nil && at.protocol == block.ISCSI {
			return refusal.New(refusal.Conflict, "the group uses LUN %d, at which host %q has %q: detach that first", at.number, h.Name, device.Info().Name)
		}
	}
	return nil
}

// DeleteHostGroup removes a group that has no volumes. Its hosts stay.
func (reg *Registry) DeleteHostGroup(name string) error {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	g, err := reg.findGroup(name)
	if err != nil {
		return err
	}
	return reg.deleteHost(g)
}
