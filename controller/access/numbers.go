package access

import (
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/nvme"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	// highestCommonLUN is where many initiators stop.
	highestCommonLUN = 254
	// lunQuarantine is how many of a host's last detached LUNs stay unused. A host that has not
	// rescanned would take a new volume at an old LUN for the old volume.
	lunQuarantine = 64
)

// freeLUN keeps numbers low. A group's count down from highestCommonLUN, so that a host with
// volumes of its own can join later. LUN 0 is given only on request: some initiators lose the whole
// target when a disk there goes away.
func (reg *Registry) freeLUN(h *host) (uint16, error) {
	var taken lunSet
	for _, other := range h.circle() {
		taken.add(other.usedLUNs()...)
	}
	for _, name := range append(iqnsOf(h.members), h.IQNs...) {
		if known := reg.initiators[name]; known != nil {
			taken.addAll(known.stale.LUNs)
		}
	}
	if lun, found := reg.unsharedLUN(h, taken); found {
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
	return 0, refusal.New(refusal.Conflict, "%q has no free LUN; those of detached volumes are free again once its initiators have logged out", h.Name)
}

// unsharedLUN finds a group a LUN that no other group uses, so that a host can move between them
// and have all its new volumes at once. It leaves the lower half to hosts.
func (reg *Registry) unsharedLUN(g *host, taken lunSet) (lun uint16, found bool) {
	if !g.IsGroup {
		return 0, false
	}
	taken = slices.Clone(taken)
	for _, other := range reg.groups.Values() {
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
		if at.protocol == block.ISCSI {
			luns = append(luns, at.number)
		}
	}
	return luns
}

const (
	lastNamespaceRecord  catalog.Records[uint16]   = "namespace"
	freedNamespaceRecord catalog.Records[[]uint16] = "freed-namespaces"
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

func (reg *Registry) loadNamespaces() error {
	n := &reg.namespaces
	n.taken = map[uint16]bool{}
	return errors.Join(lastNamespaceRecord.Load(reg.catalog, &n.last), freedNamespaceRecord.Load(reg.catalog, &n.freed))
}

// next always finds one, since there are fewer attachments than ids.
func (n *namespaces) next() uint16 {
	id := n.last%nvme.MaxNamespace + 1
	for n.taken[id] || slices.Contains(n.freed, id) {
		id = id%nvme.MaxNamespace + 1
	}
	return id
}
