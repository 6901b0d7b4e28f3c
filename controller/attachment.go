package controller

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// Attachment describes the access of one host, or one group, to a volume or a snapshot.
type Attachment struct {
	Volume   string   `json:"volume" doc:"A volume, or volume@snapshot."`
	Host     string   `json:"host" doc:"A host, or a host group."`
	Group    bool     `json:"group,omitempty" doc:"host names a group."`
	Protocol Protocol `json:"protocol" enum:"iscsi,nvme"`
	LUN      int      `json:"lun,omitempty" doc:"Over iSCSI."`
	NSID     int      `json:"nsid,omitempty" doc:"Over NVMe/TCP: the namespace's id, which is the same for every host."`
	ReadOnly bool     `json:"read_only"`
}

// Unit is the LUN or the namespace, in words.
func (a Attachment) Unit() string { return fmt.Sprint(a.Protocol.Unit(), " ", a.LUN+a.NSID) }

// AttachmentSpec holds what can be said about an attachment.
type AttachmentSpec struct {
	Host     string
	Protocol string // may be empty for a host with one kind of name
	ReadOnly bool   // a snapshot always is
}

const attachmentRecords Records[attachmentRecord] = "attachment"

type attachmentRecord struct {
	Volume   id       `json:"volume"`
	Snapshot id       `json:"snapshot,omitempty"`
	Host     id       `json:"host"`
	Protocol Protocol `json:"protocol"`
	Number   uint16   `json:"number"`
	ReadOnly bool     `json:"read_only,omitempty"`
}

// An exposure is what a volume or a snapshot has while it is attached.
type exposure struct {
	device      *device
	attachments index[*attachment] // by host's id
}

// A subject is what can be attached: a volume, or one of its snapshots.
type subject struct {
	volume   *volume
	snapshot *snapshot // nil for the volume itself
}

func (s subject) name() string {
	if s.snapshot == nil {
		return s.volume.Name
	}
	return s.volume.Name + "@" + s.snapshot.Name
}

func (s subject) key() string {
	if s.snapshot == nil {
		return s.volume.ID.key()
	}
	return s.snapshot.ID.key()
}

func (s subject) exposure() *exposure {
	if s.snapshot == nil {
		return &s.volume.exposure
	}
	return &s.snapshot.exposure
}

// findSubject takes "volume" or "volume@snapshot".
func (a *Array) findSubject(name string) (subject, error) {
	volumeName, snapshotName, isSnapshot := strings.Cut(name, "@")
	v, err := a.findVolume(volumeName)
	if err != nil || !isSnapshot {
		return subject{volume: v}, err
	}
	s, err := a.findSnapshot(volumeName, snapshotName)
	return subject{v, s}, err
}

func (s subject) checkDetached() error {
	var hosts []string
	for _, at := range s.exposure().attachments.Values() {
		hosts = append(hosts, at.host.Name)
	}
	if len(hosts) > 0 {
		return refuse(Conflict, "%q is attached to %s: detach it first", s.name(), strings.Join(hosts, ", "))
	}
	return nil
}

type attachment struct {
	subject  subject
	host     *host
	protocol Protocol
	number   uint16 // its LUN, or its namespace's id
	readOnly bool
	// inherited says that it was made before the array started.
	inherited bool
}

func (at *attachment) key() string { return at.subject.key() + "/" + at.host.ID.key() }

func (at *attachment) put(t *engine.Txn) {
	r := attachmentRecord{Volume: at.subject.volume.ID, Host: at.host.ID, Protocol: at.protocol, Number: at.number, ReadOnly: at.readOnly}
	if s := at.subject.snapshot; s != nil {
		r.Snapshot = s.ID
	}
	attachmentRecords.put(t, at.key(), r)
}

func (at *attachment) describe() Attachment {
	d := Attachment{Volume: at.subject.name(), Host: at.host.Name, Group: at.host.IsGroup, Protocol: at.protocol, ReadOnly: at.readOnly}
	if at.protocol == NVMe {
		d.NSID = int(at.number)
	} else {
		d.LUN = int(at.number)
	}
	return d
}

func describeAttachments(all []*attachment) []Attachment {
	described := make([]Attachment, 0, len(all))
	for _, at := range all {
		described = append(described, at.describe())
	}
	return described
}

func (a *Array) loadAttachments(volumes map[id]*volume, hosts map[id]*host) error {
	if err := a.loadNamespaces(); err != nil {
		return err
	}
	err := attachmentRecords.Each(a, func(_ string, r attachmentRecord) error {
		at := &attachment{subject{volume: volumes[r.Volume]}, hosts[r.Host], r.Protocol, r.Number, r.ReadOnly, true}
		if at.subject.volume == nil || at.host == nil {
			return errOrphan
		}
		if at.subject.snapshot, _ = at.subject.volume.snapshots.Get(r.Snapshot.key()); at.subject.snapshot == nil && r.Snapshot != 0 {
			return errOrphan
		}
		d, err := a.deviceOf(at.subject)
		a.fileAttachment(at, d)
		return err
	})
	for _, h := range hosts {
		if err == nil {
			err = a.loadMembers(h, hosts)
			a.publish(h)
		}
	}
	return err
}

func (a *Array) fileAttachment(at *attachment, d *device) {
	e := at.subject.exposure()
	e.device = d
	e.attachments.Set(at.host.ID.key(), at)
	at.host.attachments.Set(at.subject.key(), at)
	if a.attachments++; at.protocol == NVMe {
		a.namespaces.taken[at.number] = true
	}
}

// Attachments lists the hosts and groups that have a volume, or a volume@snapshot.
func (a *Array) Attachments(name string, at Cursor) (Page[Attachment], error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	s, err := a.findSubject(name)
	if err != nil {
		return Page[Attachment]{}, err
	}
	return pageOf(&s.exposure().attachments, at, (*attachment).describe), nil
}

func (a *Array) findPair(name, hostName string) (subject, *host, error) {
	s, err := a.findSubject(name)
	if err != nil {
		return s, nil, err
	}
	h, err := a.findHostOrGroup(hostName)
	return s, h, err
}

// Attach shows a volume, or a volume@snapshot, to a host or a group.
func (a *Array) Attach(name string, spec AttachmentSpec) (Attachment, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, h, err := a.findPair(name, spec.Host)
	if err != nil {
		return Attachment{}, err
	}
	protocol, err := h.chooseProtocol(spec.Protocol)
	if err == nil {
		err = s.checkProtocol(protocol)
	}
	if err != nil {
		return Attachment{}, err
	}
	for _, other := range h.circle() {
		if at, attached := other.attachments.Get(s.key()); attached {
			return Attachment{}, refuse(Conflict, "%q is already attached to %q, as %s", name, other.Name, at.describe().Unit())
		}
	}
	if a.attachments >= MaxAttachments {
		return Attachment{}, refuse(Conflict, "the limit of %d attachments is reached", MaxAttachments)
	}
	at, lastNamespace := &attachment{subject: s, host: h, protocol: protocol, readOnly: spec.ReadOnly || s.snapshot != nil}, a.namespaces.last
	if _, other, attached := s.exposure().attachments.Min(); protocol == ISCSI {
		at.number, err = a.freeLUN(h)
	} else if attached {
		at.number = other.number
	} else {
		at.number = a.namespaces.next()
		lastNamespace = at.number
	}
	d, deviceErr := a.deviceOf(s)
	if err := cmp.Or(err, deviceErr); err != nil {
		return Attachment{}, err
	}
	err = a.commit(func(t *engine.Txn) {
		at.put(t)
		lastNamespaceRecord.put(t, soleRecord, lastNamespace)
	}, func() {
		a.namespaces.last = lastNamespace
		a.fileAttachment(at, d)
		a.publish(h)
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
func (a *Array) Detach(name, hostName string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	s, h, err := a.findPair(name, hostName)
	if err != nil {
		return err
	}
	at, attached := h.attachments.Get(s.key())
	if !attached {
		return refuse(NotFound, "%q is not attached to %q", name, hostName)
	}
	r := h.hostRecord
	r.Retired = latest(slices.Concat(r.Retired, lunsOf([]*attachment{at})), lunQuarantine)
	stale := a.withdraw(append(iqnsOf(h.members), h.IQNs...), []*attachment{at}).forGood(at.number)
	freesNamespace, freed := at.protocol == NVMe && s.exposure().attachments.Len() == 1, a.namespaces.freed
	if freesNamespace {
		freed = latest(append(slices.Clip(freed), at.number), namespaceQuarantine)
	}
	return a.commit(func(t *engine.Txn) {
		attachmentRecords.delete(t, at.key())
		r.put(t)
		if stale.put(t); freesNamespace {
			freedNamespaceRecord.put(t, soleRecord, freed)
		}
	}, func() {
		h.hostRecord, a.namespaces.freed = r, freed
		stale.apply()
		h.attachments.Delete(s.key())
		a.publish(h)
		e := s.exposure()
		if e.attachments.Delete(h.ID.key()); e.attachments.Len() == 0 {
			if e.device = nil; at.protocol == NVMe {
				delete(a.namespaces.taken, at.number)
			}
		}
		a.attachments--
	})
}
