package controller

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/scsi"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// ISCSI is the protocol of every attachment.
const ISCSI = "iscsi"

// Attachment describes one host's access to one volume.
type Attachment struct {
	Volume   string `json:"volume"`
	Host     string `json:"host"`
	Protocol string `json:"protocol" enum:"iscsi"`
	LUN      int    `json:"lun"`
}

const attachmentRecords Records[attachmentRecord] = "attachment"

type attachmentRecord struct {
	Volume id     `json:"volume"`
	Host   id     `json:"host"`
	LUN    uint16 `json:"lun"`
}

type attachment struct {
	volume *volume
	host   *host
	lun    uint16
}

func (at *attachment) key() string { return at.volume.ID.key() + "/" + at.host.ID.key() }

func (at *attachment) describe() Attachment {
	return Attachment{Volume: at.volume.Name, Host: at.host.Name, Protocol: ISCSI, LUN: int(at.lun)}
}

func describeAttachments(all *index[*attachment]) []Attachment {
	described := make([]Attachment, 0, all.Len())
	for _, at := range all.Values() {
		described = append(described, at.describe())
	}
	return described
}

func (a *Array) loadAttachments(volumes map[id]*volume, hosts map[id]*host) error {
	err := attachmentRecords.Each(a, func(_ string, r attachmentRecord) error {
		at := &attachment{volume: volumes[r.Volume], host: hosts[r.Host], lun: r.LUN}
		if at.volume == nil || at.host == nil {
			return errOrphan
		}
		d, err := a.deviceOf(at.volume)
		a.fileAttachment(at, d)
		return err
	})
	for _, h := range hosts {
		h.publish()
	}
	return err
}

func (a *Array) fileAttachment(at *attachment, d *device) {
	at.volume.device = d
	at.volume.attachments.Set(at.host.ID.key(), at)
	at.host.attachments.Set(at.volume.ID.key(), at)
	a.attachments++
}

// Attachments lists the hosts that have a volume.
func (a *Array) Attachments(volumeName string, at Cursor) (Page[Attachment], error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	v, err := a.findVolume(volumeName)
	if err != nil {
		return Page[Attachment]{}, err
	}
	return pageOf(&v.attachments, at, (*attachment).describe), nil
}

func (a *Array) findPair(volumeName, hostName string) (*volume, *host, error) {
	v, err := a.findVolume(volumeName)
	if err != nil {
		return nil, nil, err
	}
	h, err := a.findHost(hostName)
	return v, h, err
}

// Attach shows a volume to a host. The protocol may be empty for a host with one kind of name.
func (a *Array) Attach(volumeName, hostName, protocol string) (Attachment, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, h, err := a.findPair(volumeName, hostName)
	if err != nil {
		return Attachment{}, err
	}
	if err := h.checkProtocol(protocol); err != nil {
		return Attachment{}, err
	}
	if at, attached := v.attachments.Get(h.ID.key()); attached {
		return Attachment{}, refuse(Conflict, "volume %q is already attached to host %q, as LUN %d", volumeName, hostName, at.lun)
	}
	if a.attachments >= MaxAttachments {
		return Attachment{}, refuse(Conflict, "the limit of %d attachments is reached", MaxAttachments)
	}
	d, err := a.deviceOf(v)
	if err != nil {
		return Attachment{}, err
	}
	at := &attachment{volume: v, host: h, lun: h.freeLUN()}
	err = a.commit(func(t *engine.Txn) {
		attachmentRecords.put(t, at.key(), attachmentRecord{Volume: v.ID, Host: h.ID, LUN: at.lun})
	}, func() {
		a.fileAttachment(at, d)
		h.publish()
	})
	return at.describe(), err
}

func (h *host) checkProtocol(protocol string) error {
	switch {
	case protocol == "" && len(h.IQNs) > 0 && len(h.NQNs) > 0:
		return invalid("protocol", "host %q has both IQNs and NQNs, so the protocol must be given", h.Name)
	case protocol != "" && protocol != ISCSI:
		return invalid("protocol", "this release serves only %q", ISCSI)
	case len(h.IQNs) == 0:
		return invalid("host", "host %q has no IQN, and this release serves only iSCSI", h.Name)
	}
	return nil
}

// A host cannot run out of LUNs.
const _ = uint(scsi.MaxLUN - MaxVolumes - lunQuarantine)

// freeLUN keeps numbers low, since many initiators stop at 255. LUN 0 stays empty: some
// initiators lose the whole target when a disk there goes away.
func (h *host) freeLUN() uint16 {
	taken, lun := h.visible(), uint16(1)
	for taken[lun] != nil || slices.Contains(h.Retired, lun) {
		lun++
	}
	return lun
}

// Detach hides a volume from a host. Commands that are under way still finish.
func (a *Array) Detach(volumeName, hostName string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, h, err := a.findPair(volumeName, hostName)
	if err != nil {
		return err
	}
	at, attached := v.attachments.Get(h.ID.key())
	if !attached {
		return refuse(NotFound, "volume %q is not attached to host %q", volumeName, hostName)
	}
	r := h.hostRecord
	r.Retired = append(slices.Clone(r.Retired[max(0, len(r.Retired)+1-lunQuarantine):]), at.lun)
	return a.commit(func(t *engine.Txn) {
		attachmentRecords.delete(t, at.key())
		r.put(t)
	}, func() {
		h.hostRecord = r
		h.attachments.Delete(v.ID.key())
		h.publish()
		if v.attachments.Delete(h.ID.key()); v.attachments.Len() == 0 {
			v.device = nil
		}
		a.attachments--
	})
}
