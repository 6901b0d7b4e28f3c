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

// AttachmentSpec holds what can be said about an attachment.
type AttachmentSpec struct {
	Host     string
	Protocol string // may be empty for a host with one kind of name
	ReadOnly bool   // a snapshot or a replica always is
	LUN      *int   // nil lets the array choose
	ReuseLUN bool   // the administrator vouches that no host still has a disk at that LUN
}

const attachmentRecords catalog.Records[attachmentRecord] = "attachment"

type attachmentRecord struct {
	Volume   catalog.ID     `json:"volume"`
	Snapshot catalog.ID     `json:"snapshot,omitempty"`
	Host     catalog.ID     `json:"host"`
	Protocol block.Protocol `json:"protocol"`
	Number   uint16         `json:"number"`
	ReadOnly bool           `json:"read_only,omitempty"`
}

type attachment struct {
	subject  volumes.Subject
	exposure *exposure
	host     *host
	protocol block.Protocol
	number   uint16 // its LUN, or its namespace's id
	readOnly bool
	// inherited says that it was made before the array started.
	inherited bool
}

func (at *attachment) key() string { return at.subject.ID().Key() + "/" + at.host.ID.Key() }

func (at *attachment) put(t *engine.Txn) {
	attachmentRecords.Put(t, at.key(), attachmentRecord{
		Volume: at.subject.VolumeID, Snapshot: at.subject.SnapshotID, Host: at.host.ID, Protocol: at.protocol, Number: at.number, ReadOnly: at.readOnly,
	})
}

func (at *attachment) describe() volumes.Attachment {
	d := volumes.Attachment{Volume: at.subject.Name(), Host: at.host.Name, Group: at.host.IsGroup, Protocol: at.protocol, ReadOnly: at.readOnly}
	if at.protocol == block.NVMe {
		d.NSID = int(at.number)
	} else {
		d.LUN = int(at.number)
	}
	return d
}

func describeAttachments(all []*attachment) []volumes.Attachment {
	described := make([]volumes.Attachment, 0, len(all))
	for _, at := range all {
		described = append(described, at.describe())
	}
	return described
}

func (reg *Registry) loadAttachments(hosts map[catalog.ID]*host) error {
	if err := reg.loadNamespaces(); err != nil {
		return err
	}
	err := attachmentRecords.Each(reg.catalog, func(_ string, r attachmentRecord) error {
		s, err := reg.volumes.SubjectByID(r.Volume, r.Snapshot)
		if err != nil || hosts[r.Host] == nil {
			return catalog.ErrOrphan
		}
		e, err := reg.exposureOf(s)
		reg.fileAttachment(&attachment{s, e, hosts[r.Host], r.Protocol, r.Number, r.ReadOnly, true})
		return err
	})
	for _, h := range hosts {
		if err == nil {
			err = reg.loadMembers(h, hosts)
			reg.publish(h)
		}
	}
	return err
}

func (reg *Registry) fileAttachment(at *attachment) {
	reg.exposures[at.subject.ID()] = at.exposure
	at.exposure.attachments.Set(at.host.ID.Key(), at)
	at.host.attachments.Set(at.subject.ID().Key(), at)
	if reg.attachmentCount++; at.protocol == block.NVMe {
		reg.namespaces.taken[at.number] = true
	}
}

// Attachments lists the hosts and groups that have a volume, or a volume@snapshot.
func (reg *Registry) Attachments(name string, at paging.Cursor) (paging.Page[volumes.Attachment], error) {
	s, err := reg.volumes.Subject(name)
	if err != nil {
		return paging.Page[volumes.Attachment]{}, err
	}
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	e := cmp.Or(reg.exposures[s.ID()], &exposure{})
	return paging.Of(&e.attachments, at, (*attachment).describe), nil
}

func (reg *Registry) findPair(name, hostName string) (volumes.Subject, *host, error) {
	s, err := reg.volumes.Subject(name)
	if err != nil {
		return s, nil, err
	}
	h, err := reg.findHostOrGroup(hostName)
	return s, h, err
}

// Attach shows a volume, or a volume@snapshot, to a host or a group.
func (reg *Registry) Attach(name string, spec AttachmentSpec) (volumes.Attachment, error) {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	s, h, err := reg.findPair(name, spec.Host)
	if err != nil {
		return volumes.Attachment{}, err
	}
	protocol, err := h.chooseProtocol(spec.Protocol)
	if err == nil {
		err = reg.exposures[s.ID()].checkProtocol(protocol)
	}
	if err != nil {
		return volumes.Attachment{}, err
	}
	for _, other := range h.circle() {
		if at, attached := other.attachments.Get(s.ID().Key()); attached {
			return volumes.Attachment{}, refusal.New(refusal.Conflict, "%q is already attached to %q, as %s", name, other.Name, at.describe().Unit())
		}
	}
	if reg.attachmentCount >= MaxAttachments {
		return volumes.Attachment{}, refusal.New(refusal.Conflict, "the limit of %d attachments is reached", MaxAttachments)
	}
	at, lastNamespace := &attachment{subject: s, host: h, protocol: protocol, readOnly: spec.ReadOnly || s.IsReadOnly()}, reg.namespaces.last
	var reused withdrawal
	switch other := reg.exposures[s.ID()].first(); {
	case spec.LUN != nil || spec.ReuseLUN:
		at.number, reused, err = reg.chosenLUN(at, spec)
	case protocol == block.ISCSI:
		at.number, err = reg.freeLUN(h)
	case other != nil:
		at.number = other.number
	default:
		at.number = reg.namespaces.next()
		lastNamespace = at.number
	}
	var deviceErr error
	at.exposure, deviceErr = reg.exposureOf(s)
	if err := cmp.Or(err, deviceErr); err != nil {
		return volumes.Attachment{}, err
	}
	err = reg.catalog.Commit(&reg.mu, func(t *engine.Txn) {
		at.put(t)
		reused.put(t)
		lastNamespaceRecord.Put(t, catalog.Sole, lastNamespace)
	}, func() {
		reg.namespaces.last = lastNamespace
		reused.apply()
		reg.fileAttachment(at)
		reg.publish(h)
	})
	return at.describe(), err
}

// circle is a host and its group, or a group and its hosts: all whose attachments could clash.
func (h *host) circle() []*host {
	if h.group != nil {
		return []*host{h, h.group}
	}
	return append([]*host{h}, h.members...)
}

// Detach undoes an Attach. Commands that have reached the volume still finish.
func (reg *Registry) Detach(name, hostName string) error {
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	s, h, err := reg.findPair(name, hostName)
	if err != nil {
		return err
	}
	at, attached := h.attachments.Get(s.ID().Key())
	if !attached {
		return refusal.New(refusal.NotFound, "%q is not attached to %q", name, hostName)
	}
	r := h.hostRecord
	r.Retired = latest(slices.Concat(r.Retired, lunsOf([]*attachment{at})), lunQuarantine)
	stale := reg.withdraw(append(iqnsOf(h.members), h.IQNs...), []*attachment{at}).forGood(at.number)
	freesNamespace, freed := at.protocol == block.NVMe && at.exposure.attachments.Len() == 1, reg.namespaces.freed
	if freesNamespace {
		freed = latest(append(slices.Clip(freed), at.number), namespaceQuarantine)
	}
	return reg.catalog.Commit(&reg.mu, func(t *engine.Txn) {
		attachmentRecords.Remove(t, at.key())
		r.put(t)
		if stale.put(t); freesNamespace {
			freedNamespaceRecord.Put(t, catalog.Sole, freed)
		}
	}, func() {
		h.hostRecord, reg.namespaces.freed = r, freed
		stale.apply()
		h.attachments.Delete(s.ID().Key())
		reg.publish(h)
		if at.exposure.attachments.Delete(h.ID.Key()); at.exposure.attachments.Len() == 0 {
			if delete(reg.exposures, s.ID()); at.protocol == block.NVMe {
				delete(reg.namespaces.taken, at.number)
			}
		}
		reg.attachmentCount--
	})
}
