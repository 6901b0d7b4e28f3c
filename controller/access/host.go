package access

import (
	"cmp"
	"strings"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Host describes a machine that uses volumes.
type Host struct {
	Name        string               `json:"name"`
	IQNs        []string             `json:"iqns" nullable:"false"`
	NQNs        []string             `json:"nqns" nullable:"false"`
	Group       string               `json:"group,omitempty"`
	CHAP        *CHAPUsers           `json:"chap,omitempty" doc:"Present if it must log in with CHAP. Secrets are never returned."`
	DHCHAP      *DHCHAPState         `json:"dhchap,omitempty" doc:"Present if it must authenticate over NVMe/TCP."`
	Attachments []volumes.Attachment `json:"attachments" nullable:"false" doc:"Its own, and its group's."`
	Connections []Connection         `json:"connections" nullable:"false" doc:"Those open now."`
	Traffic     stats.Traffic        `json:"traffic" doc:"To all volumes."`
}

const hostRecords catalog.Records[hostRecord] = "host"

type hostRecord struct {
	ID     catalog.ID     `json:"id"`
	Name   string         `json:"name"`
	IQNs   []string       `json:"iqns"`
	NQNs   []string       `json:"nqns"`
	CHAP   CHAP           `json:"chap,omitzero"`
	DHCHAP dhchap.Secrets `json:"dhchap,omitzero"`
	// Retired holds the LUNs last detached, oldest first.
	Retired []uint16 `json:"retired,omitempty"`

	IsGroup bool         `json:"is_group,omitempty"`
	Members []catalog.ID `json:"members,omitempty"`
}

func (r hostRecord) put(t *engine.Txn) { hostRecords.Put(t, r.ID.Key(), r) }

type host struct {
	hostRecord
	identity    uint64                    // its ID, for those who hold no lock
	attachments paging.Index[*attachment] // by subject's key
	group       *host
	members     []*host
	views       byProtocol[atomic.Pointer[view]]
}

func (h *host) describe() Host {
	d := Host{
		Name: h.Name, IQNs: append([]string{}, h.IQNs...), NQNs: append([]string{}, h.NQNs...),
		Attachments: describeAttachments(h.granted()), DHCHAP: describeDHCHAP(h.DHCHAP),
	}
	if h.group != nil {
		d.Group = h.group.Name
	}
	if h.CHAP.User != "" {
		d.CHAP = &CHAPUsers{h.CHAP.User, h.CHAP.TargetUser}
	}
	return d
}

func (reg *Registry) loadHosts(byID map[catalog.ID]*host) error {
	if err := formerNameRecords.Load(reg.catalog, &reg.formerNames); err != nil {
		return err
	}
	if err := reg.loadInitiators(); err != nil {
		return err
	}
	return hostRecords.Each(reg.catalog, func(_ string, r hostRecord) error {
		reg.initiators.presume(r.IQNs)
		byID[r.ID] = &host{}
		reg.refileHost(byID[r.ID], r)
		return nil
	})
}

// refileHost gives a host its new record. An empty one removes it.
func (reg *Registry) refileHost(h *host, r hostRecord) {
	if h.identity == 0 {
		h.identity = uint64(r.ID)
	}
	for _, p := range protocols {
		reg.maskings.of(p).drop(h.names(p), r.names(p))
	}
	named := &reg.hosts
	if h.IsGroup || r.IsGroup {
		named = &reg.groups
	}
	named.Delete(h.Name)
	if h.hostRecord = r; r.Name != "" {
		named.Set(r.Name, h)
	}
	reg.publish(h) // before a new name can reach what must be withheld from it
	for _, p := range protocols {
		reg.maskings.of(p).add(h, r.names(p))
	}
}

func (reg *Registry) findHost(name string) (*host, error) {
	if h, ok := reg.hosts.Get(name); ok {
		return h, nil
	}
	return nil, refusal.New(refusal.NotFound, "there is no host %.80q", name)
}

// Hosts lists hosts by name.
func (reg *Registry) Hosts(at paging.Cursor) paging.Page[Host] {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	return paging.Of(&reg.hosts, at, reg.hostDescriber())
}

// Host describes one host.
func (reg *Registry) Host(name string) (Host, error) {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	h, err := reg.findHost(name)
	if err != nil {
		return Host{}, err
	}
	return reg.hostDescriber()(h), nil
}

// HostSpec holds what can be said about a host. An empty name, or what is nil, stays as it is.
type HostSpec struct {
	Name       string
	IQNs, NQNs []string
	CHAP       *CHAP   // an empty one removes it
	DHCHAP     *DHCHAP // likewise
}

// CreateHost registers a host. Its initiators can log in at once.
func (reg *Registry) CreateHost(spec HostSpec) (Host, error) {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	if reg.hosts.Len() >= MaxHosts {
		return Host{}, refusal.New(refusal.Conflict, "the limit of %d hosts is reached", MaxHosts)
	}
	return reg.saveHost(&host{}, spec)
}

// ChangeHost renames a host or replaces its initiators. One that is dropped loses the volumes at once.
func (reg *Registry) ChangeHost(name string, spec HostSpec) (Host, error) {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	h, err := reg.findHost(name)
	if err != nil {
		return Host{}, err
	}
	return reg.saveHost(h, spec)
}

func (reg *Registry) saveHost(h *host, spec HostSpec) (Host, error) {
	r := h.hostRecord
	if err := cmp.Or(spec.applyTo(&r), reg.checkHost(h, r)); err != nil {
		return Host{}, err
	}
	former := reg.formerNames.after(h, r.IQNs)
	r.Retired = reg.formerNames.inheritedBy(h, r.IQNs)
	stale := reg.withdraw(without(h.IQNs, r.IQNs), h.granted())
	err := reg.catalog.Commit(&reg.mu, func(t *engine.Txn) {
		if r.ID == 0 {
			r.ID = reg.catalog.NewID()
		}
		r.put(t)
		formerNameRecords.Put(t, catalog.Sole, former)
		stale.put(t)
	}, func() {
		reg.formerNames = former
		stale.apply()
		reg.refileHost(h, r)
	})
	saved := reg.hostDescriber()(h)
	if err == nil && spec.DHCHAP != nil {
		spec.DHCHAP.showMade(r.DHCHAP, saved.DHCHAP)
	}
	return saved, err
}

func (s HostSpec) applyTo(r *hostRecord) error {
	var iqnErr, nqnErr, dhchapErr error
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
	if s.DHCHAP != nil {
		r.DHCHAP, dhchapErr = s.DHCHAP.secrets()
	}
	return cmp.Or(catalog.CheckName(r.Name), iqnErr, nqnErr, r.CHAP.check(), dhchapErr)
}

func (reg *Registry) checkHostName(h *host, name string) error {
	if other, err := reg.findHostOrGroup(name); err == nil && other != h {
		return refusal.Clash("name", "there is already a host or host group %q", name)
	}
	return nil
}

func (reg *Registry) checkHost(h *host, r hostRecord) error {
	if err := reg.checkHostName(h, r.Name); err != nil {
		return err
	}
	if n := len(r.IQNs) + len(r.NQNs); n == 0 || n > MaxHostNames {
		return refusal.BadField("iqns", "a host has from 1 to %d IQNs and NQNs", MaxHostNames)
	}
	for _, at := range h.attachments.Values() {
		if len(r.names(at.protocol)) == 0 {
			return refusal.New(refusal.Conflict, "host %q has volumes attached over %s, so it needs an %s", h.Name, at.protocol.Title(), nameKind(at.protocol))
		}
	}
	for _, p := range protocols {
		for _, initiator := range r.names(p) {
			if other := reg.maskings.of(p).hostOf(initiator); other != nil && other != h {
				return refusal.Clash(strings.ToLower(nameKind(p))+"s", "%s already belongs to host %q", initiator, other.Name)
			}
		}
	}
	return cmp.Or(reg.checkSecrets(h, r.CHAP), reg.checkDHCHAP(h, r.DHCHAP))
}

// DeleteHost removes a host that has no volumes and is in no group.
func (reg *Registry) DeleteHost(name string) error {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	h, err := reg.findHost(name)
	if err != nil {
		return err
	}
	if h.group != nil {
		return refusal.New(refusal.Conflict, "host %q is in group %q: take it out first", name, h.group.Name)
	}
	return reg.deleteHost(h)
}

func (reg *Registry) deleteHost(h *host) error {
	if _, first, attached := h.attachments.Min(); attached {
		return refusal.New(refusal.Conflict, "%q still has volume %q (of %d): detach its volumes first", h.Name, first.subject.Name(), h.attachments.Len())
	}
	former := reg.formerNames.after(h, nil)
	return reg.catalog.Commit(&reg.mu, func(t *engine.Txn) {
		hostRecords.Remove(t, h.ID.Key())
		formerNameRecords.Put(t, catalog.Sole, former)
	}, func() {
		reg.formerNames = former
		reg.setMembers(h, nil)
		reg.volumes.Ledger().Forget(stats.Pair{Host: h.ID})
		reg.refileHost(h, hostRecord{})
	})
}
