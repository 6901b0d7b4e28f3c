package controller

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/nvme"
	"github.com/basalt-storage/basalt/controller/scsi"
)

// A Protocol is a way for hosts to reach volumes.
type Protocol string

// The protocols.
const (
	ISCSI Protocol = "iscsi"
	NVMe  Protocol = "nvme"
)

var protocols = [...]Protocol{ISCSI, NVMe}

// byProtocol has one of something for each.
type byProtocol[T any] [len(protocols)]T

func (b *byProtocol[T]) of(p Protocol) *T {
	if p == NVMe {
		return &b[1]
	}
	return &b[0]
}

// Title is the protocol's name in a sentence.
func (p Protocol) Title() string { return *(&byProtocol[string]{"iSCSI", "NVMe/TCP"}).of(p) }

// Unit is what it calls a volume's number.
func (p Protocol) Unit() string { return *(&byProtocol[string]{"LUN", "namespace"}).of(p) }

func (p Protocol) nameKind() string { return *(&byProtocol[string]{"IQN", "NQN"}).of(p) }

func (r hostRecord) names(p Protocol) []string { return *(&byProtocol[[]string]{r.IQNs, r.NQNs}).of(p) }

// speaks is for a group whether any of its hosts does.
func (h *host) speaks(p Protocol) bool {
	return len(h.names(p)) > 0 || slices.ContainsFunc(h.members, func(member *host) bool { return member.speaks(p) })
}

// chooseProtocol takes what was asked for, which may be nothing, as people write it.
func (h *host) chooseProtocol(asked string) (Protocol, error) {
	var p Protocol
	switch strings.NewReplacer("/", "", "-", "", "_", "", " ", "").Replace(strings.ToLower(asked)) {
	case "iscsi":
		p = ISCSI
	case "nvme", "nvmetcp":
		p = NVMe
	case "":
		if p = ISCSI; h.speaks(NVMe) && h.speaks(ISCSI) {
			return "", invalid("protocol", "%q has both IQNs and NQNs, so the protocol must be given: %s or %s", h.Name, ISCSI, NVMe)
		} else if h.speaks(NVMe) {
			p = NVMe
		}
	default:
		return "", invalid("protocol", "the protocol is %s or %s, not %.40q", ISCSI, NVMe, asked)
	}
	if !h.IsGroup && !h.speaks(p) {
		return "", invalid("protocol", "host %q has no %s, which %s needs", h.Name, p.nameKind(), p.Title())
	}
	return p, nil
}

func (s subject) checkProtocol(p Protocol) error {
	if _, at, attached := s.exposure().attachments.Min(); attached && at.protocol != p {
		return clash("protocol", "%q is attached to %q over %s, and a volume has one protocol at a time: hosts would take it for two disks, "+
			"and %s would not heed SCSI's reservations. Detach it first", s.name(), at.host.Name, at.protocol.Title(), NVMe.Title())
	}
	return nil
}

// freeLUN keeps numbers low, since many initiators stop at 255. A group's count down from there,
// so that a host with volumes of its own can join later. LUN 0 stays empty: some initiators lose
// the whole target when a disk there goes away.
func (h *host) freeLUN() (uint16, error) {
	const highestCommonLUN = 254
	taken := map[uint16]bool{}
	for _, other := range h.circle() {
		for _, lun := range slices.Concat(lunsOf(other.attachments.Values()), other.Retired) {
			taken[lun] = true
		}
	}
	for n := uint16(1); n <= scsi.MaxLUN; n++ {
		lun := n
		if h.IsGroup && n <= highestCommonLUN {
			lun = highestCommonLUN + 1 - n
		}
		if !taken[lun] {
			return lun, nil
		}
	}
	return 0, refuse(Conflict, "%q has no free LUN", h.Name)
}

func lunsOf(all []*attachment) (luns []uint16) {
	for _, at := range all {
		if at.protocol == ISCSI {
			luns = append(luns, at.number)
		}
	}
	return luns
}

const lastNamespaceRecord Records[uint16] = "namespace"

// namespaces gives out ids. Unlike a LUN, an id is the whole subsystem's: every host of a volume
// has it under the same one. They are given in turn, so that none is soon reused.
type namespaces struct {
	last  uint16
	taken map[uint16]bool
}

// next always finds one, since there are fewer attachments than ids.
func (n *namespaces) next() uint16 {
	id := n.last%nvme.MaxNamespace + 1
	for n.taken[id] {
		id = id%nvme.MaxNamespace + 1
	}
	return id
}
