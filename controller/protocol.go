package controller

import (
	"errors"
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

// highestCommonLUN is where many initiators stop.
const highestCommonLUN = 254

// freeLUN keeps numbers low. A group's count down from highestCommonLUN, so that a host with
// volumes of its own can join later. LUN 0 stays empty: some initiators lose the whole target when
// a disk there goes away.
func (a *Array) freeLUN(h *host) (uint16, error) {
	var taken lunSet
	for _, other := range h.circle() {
		taken.add(other.usedLUNs()...)
	}
	for _, name := range append(iqnsOf(h.members), h.IQNs...) {
		if known := a.attendees[name]; known != nil {
			taken.addAll(known.stale.LUNs)
		}
	}
	if lun, found := a.unsharedLUN(h, taken); found {
		return lun, nil
	}
	for n := uint16(1); n <= scsi.MaxLUN; n++ {
		lun := n
		if h.IsGroup && n <= highestCommonLUN {
			lun = highestCommonLUN + 1 - n
		}
		if !taken.has(lun) {
			return lun, nil
		}
	}
	return 0, refuse(Conflict, "%q has no free LUN; those of detached volumes are free again once its initiators have logged out", h.Name)
}

// unsharedLUN finds a group a LUN that no other group uses, so that a host can move between them
// and have all its new volumes at once. It leaves the lower half to hosts.
func (a *Array) unsharedLUN(g *host, taken lunSet) (lun uint16, found bool) {
	if !g.IsGroup {
		return 0, false
	}
	taken = slices.Clone(taken)
	for _, other := range a.groups.Values() {
		taken.add(lunsOf(other.attachments.Values())...)
	}
	for lun = highestCommonLUN; lun > highestCommonLUN/2; lun-- {
		if !taken.has(lun) {
			return lun, true
		}
	}
	return 0, false
}

func (h *host) usedLUNs() []uint16 { return append(lunsOf(h.attachments.Values()), h.Retired...) }

func lunsOf(all []*attachment) (luns []uint16) {
	for _, at := range all {
		if at.protocol == ISCSI {
			luns = append(luns, at.number)
		}
	}
	return luns
}

const (
	lastNamespaceRecord  Records[uint16]   = "namespace"
	freedNamespaceRecord Records[[]uint16] = "freed-namespaces"
)

// namespaceQuarantine is how many of the ids last freed stay unused. Once the ids have gone
// round, the turn of one that was long in use may come just after it is freed.
const namespaceQuarantine = 1024

// namespaces gives out ids. Unlike a LUN, an id is the whole subsystem's: every host of a volume
// has it under the same one. They are given in turn, so that none is soon reused.
type namespaces struct {
	last  uint16
	taken map[uint16]bool
	freed []uint16 // oldest first
}

func (a *Array) loadNamespaces() error {
	n := &a.namespaces
	n.taken = map[uint16]bool{}
	return errors.Join(
		lastNamespaceRecord.Each(a, func(_ string, last uint16) error { n.last = last; return nil }),
		freedNamespaceRecord.Each(a, func(_ string, freed []uint16) error { n.freed = freed; return nil }))
}

// next always finds one, since there are fewer attachments than ids.
func (n *namespaces) next() uint16 {
	id := n.last%nvme.MaxNamespace + 1
	for n.taken[id] || slices.Contains(n.freed, id) {
		id = id%nvme.MaxNamespace + 1
	}
	return id
}
