package access

import (
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// An exposure is what a volume or a snapshot has while it is attached.
type exposure struct {
	device      *volumes.Device
	attachments paging.Index[*attachment] // by host's id
}

// exposureOf returns a subject's exposure, or a new one that is not filed yet.
func (reg *Registry) exposureOf(s volumes.Subject) (*exposure, error) {
	if e := reg.exposures[s.ID()]; e != nil {
		return e, nil
	}
	d, err := reg.volumes.Open(s)
	return &exposure{device: d}, err
}

// first returns any one attachment of a subject, or nil. They all have its protocol, and over NVMe its number.
func (e *exposure) first() *attachment {
	if e == nil {
		return nil
	}
	_, at, _ := e.attachments.Min()
	return at
}

func (e *exposure) all() []*attachment {
	if e == nil {
		return nil
	}
	return e.attachments.Values()
}

// ForVolumes returns what volumes need to know of hosts.
func (reg *Registry) ForVolumes() volumes.Attachments { return bySubject{reg} }

type bySubject struct{ *Registry }

func (b bySubject) Of(subject catalog.ID) []volumes.Attachment {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return describeAttachments(b.exposures[subject].all())
}

func (b bySubject) Has(subject catalog.ID) bool {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.exposures[subject] != nil
}

func (b bySubject) Writers(volume catalog.ID) (hosts []catalog.ID) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	for _, at := range b.exposures[volume].all() {
		if at.readOnly {
			continue
		}
		if !at.host.IsGroup {
			hosts = append(hosts, at.host.ID)
		}
		for _, member := range at.host.members {
			hosts = append(hosts, member.ID)
		}
	}
	return hosts
}

func (b bySubject) HostOf(initiator string) catalog.ID {
	for i := range b.maskings {
		if h := b.maskings[i].hostOf(initiator); h != nil {
			return catalog.ID(h.identity)
		}
	}
	return 0
}
