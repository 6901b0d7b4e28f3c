package volumes

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Attachment describes the access of one host, or one group, to a volume or a snapshot.
type Attachment struct {
	Volume   string         `json:"volume" doc:"A volume, or volume@snapshot."`
	Host     string         `json:"host" doc:"A host, or a host group."`
	Group    bool           `json:"group,omitempty" doc:"host names a group."`
	Protocol block.Protocol `json:"protocol" enum:"iscsi,nvme"`
	LUN      int            `json:"lun,omitempty" doc:"Over iSCSI, where it is always present."`
	NSID     int            `json:"nsid,omitempty" doc:"Over NVMe/TCP: the namespace's id, which is the same for every host."`
	ReadOnly bool           `json:"read_only"`
}

// MarshalJSON leaves out a LUN of zero only where it stands for none.
func (a Attachment) MarshalJSON() ([]byte, error) {
	type fields Attachment
	if a.Protocol != block.ISCSI || a.LUN != 0 {
		return json.Marshal(fields(a))
	}
	return json.Marshal(struct {
		fields
		LUN int `json:"lun"`
	}{fields: fields(a)})
}

// Unit is the LUN or the namespace, in words.
func (a Attachment) Unit() string { return fmt.Sprint(a.Protocol.Unit(), " ", a.LUN+a.NSID) }

// Attachments is what volumes need to know of hosts. A subject is given by its ID.
type Attachments interface {
	// Of describes a subject's attachments, and never returns nil.
	Of(subject catalog.ID) []Attachment
	Has(subject catalog.ID) bool
	// Writers lists the hosts that may change a volume, with each group's members in its place.
	Writers(volume catalog.ID) []catalog.ID
	// HostOf is zero for an initiator that has no host. It takes no lock.
	HostOf(initiator string) catalog.ID
}

// A Subject is what can be attached: a volume, or one of its snapshots.
type Subject struct {
	VolumeID catalog.ID
	// SnapshotID is zero for the volume itself.
	SnapshotID catalog.ID

	volume   *volume
	snapshot *snapshot
}

func (v *volume) subject() Subject { return Subject{VolumeID: v.ID, volume: v} }

func (s *snapshot) subject() Subject { return Subject{s.volume.ID, s.ID, s.volume, s} }

// ID is the snapshot's, or else the volume's.
func (s Subject) ID() catalog.ID { return cmp.Or(s.SnapshotID, s.VolumeID) }

// Name is "volume" or "volume@snapshot". It takes no lock.
func (s Subject) Name() string {
	name := s.volume.info.Load().Name
	if s.snapshot == nil {
		return name
	}
	return name + "@" + s.snapshot.Name
}

// Contents is the subject's map, which a restore replaces. It requires a change in hand.
func (s Subject) Contents() engine.MapID {
	if s.snapshot == nil {
		return s.volume.Map
	}
	return s.snapshot.Map
}

func (s Subject) size() int64 {
	if s.snapshot == nil {
		return s.volume.Size
	}
	return s.snapshot.Size
}

// Subject takes "volume" or "volume@snapshot".
func (set *Set) Subject(name string) (Subject, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	volumeName, snapshotName, isSnapshot := strings.Cut(name, "@")
	if isSnapshot {
		s, err := set.findSnapshot(volumeName, snapshotName)
		if err != nil {
			return Subject{}, err
		}
		return s.subject(), nil
	}
	v, err := set.find(volumeName)
	if err != nil {
		return Subject{}, err
	}
	return v.subject(), nil
}

// SubjectByID is for loading a record that refers to one.
func (set *Set) SubjectByID(volumeID, snapshotID catalog.ID) (Subject, error) {
	v := set.byID[volumeID]
	if v == nil {
		return Subject{}, catalog.ErrOrphan
	}
	if snapshotID == 0 {
		return v.subject(), nil
	}
	if s, found := v.snapshots.Get(snapshotID.Key()); found {
		return s.subject(), nil
	}
	return Subject{}, catalog.ErrOrphan
}

func (set *Set) checkDetached(s Subject) error {
	var hosts []string
	for _, at := range set.attachments.Of(s.ID()) {
		hosts = append(hosts, at.Host)
	}
	if len(hosts) > 0 {
		return refusal.New(refusal.Conflict, "%q is attached to %s: detach it first", s.Name(), strings.Join(hosts, ", "))
	}
	return nil
}
