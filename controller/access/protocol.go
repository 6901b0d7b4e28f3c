package access

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/refusal"
)

var protocols = [...]block.Protocol{block.ISCSI, block.NVMe}

// byProtocol has one of something for each.
type byProtocol[T any] [len(protocols)]T

func (b *byProtocol[T]) of(p block.Protocol) *T {
	if p == block.NVMe {
		return &b[1]
	}
	return &b[0]
}

func nameKind(p block.Protocol) string { return *(&byProtocol[string]{"IQN", "NQN"}).of(p) }

func (r hostRecord) names(p block.Protocol) []string {
	return *(&byProtocol[[]string]{r.IQNs, r.NQNs}).of(p)
}

// speaks is for a group whether any of its hosts does.
func (h *host) speaks(p block.Protocol) bool {
	return len(h.names(p)) > 0 || slices.ContainsFunc(h.members, func(member *host) bool { return member.speaks(p) })
}

// chooseProtocol takes what was asked for, which may be nothing, as people write it.
func (h *host) chooseProtocol(asked string) (block.Protocol, error) {
	var p block.Protocol
	switch strings.NewReplacer("/", "", "-", "", "_", "", " ", "").Replace(strings.ToLower(asked)) {
	case "iscsi":
		p = block.ISCSI
	case "nvme", "nvmetcp":
		p = block.NVMe
	case "":
		if p = block.ISCSI; h.speaks(block.NVMe) && h.speaks(block.ISCSI) {
			return "", refusal.BadField("protocol", "%q has both IQNs and NQNs, so the protocol must be given: %s or %s", h.Name, block.ISCSI, block.NVMe)
		} else if h.speaks(block.NVMe) {
			p = block.NVMe
		}
	default:
		return "", refusal.BadField("protocol", "the protocol is %s or %s, not %.40q", block.ISCSI, block.NVMe, asked)
	}
	if !h.IsGroup && !h.speaks(p) {
		return "", refusal.BadField("protocol", "host %q has no %s, which %s needs", h.Name, nameKind(p), p.Title())
	}
	return p, nil
}

func (e *exposure) checkProtocol(p block.Protocol) error {
	if at := e.first(); at != nil && at.protocol != p {
		return refusal.Clash("protocol", "%q is attached to %q over %s, and a volume has one protocol at a time: hosts would take it for two disks, "+
			"and %s would not heed SCSI's reservations. Detach it first", at.subject.Name(), at.host.Name, at.protocol.Title(), block.NVMe.Title())
	}
	return nil
}
