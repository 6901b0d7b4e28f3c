package access

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// chosenLUN checks the LUN that was asked for, and plans for it to be stale no longer.
//
// A host that boots from a volume needs the same LUN after a restore or a replacement, and never
// logs out. The array cannot tell its being off from its being cut off, so it takes the
// administrator's word for that, unless a session shows that the host is running.
func (reg *Registry) chosenLUN(at *attachment, spec AttachmentSpec) (lun uint16, reused withdrawal, _ error) {
	switch {
	case spec.LUN == nil:
		return 0, nil, refusal.BadField("lun", "say which LUN to reuse")
	case at.protocol != block.ISCSI:
		return 0, nil, refusal.BadField("lun", "only iSCSI has LUNs: over %s the array chooses the namespace's id", at.protocol.Title())
	case *spec.LUN < 0 || *spec.LUN > scsi.MaxLUN:
		return 0, nil, refusal.BadField("lun", "a LUN is from 0 to %d, not %d", scsi.MaxLUN, *spec.LUN)
	}
	h, lun := at.host, uint16(*spec.LUN)
	if other := h.attachedAt(lun); other != nil {
		return 0, nil, refusal.Clash("lun", "%q already has %q at LUN %d", other.host.Name, other.subject.Name(), lun)
	}
	retired := slices.ContainsFunc(h.circle(), func(other *host) bool { return slices.Contains(other.Retired, lun) })
	for _, name := range append(iqnsOf(h.members), h.IQNs...) {
		switch e := reg.initiators[name]; {
		case e == nil, !e.mayRemember(lun, retired):
		case len(e.open) > 0:
			return 0, nil, refusal.Clash("lun", "%s is logged in, and may still have a disk at LUN %d from an earlier attachment: "+
				"log it out of all its sessions, shut it down, or choose another LUN", name, lun)
		case !spec.ReuseLUN:
			return 0, nil, refusal.Clash("lun", "%s has not logged out, and may still have a disk at LUN %d from an earlier attachment: "+
				"if that machine is shut down, ask to reuse the LUN (reuse_lun, or --reuse-lun)", name, lun)
		case e.stale.LUNs.has(lun):
			reused = append(reused, withdrawn{name, e, e.stale.without(lun)})
		}
	}
	return lun, reused, nil
}

// attachedAt returns what has a LUN in a host's circle, or nil.
func (h *host) attachedAt(lun uint16) *attachment {
	for _, other := range h.circle() {
		for _, at := range other.attachments.Values() {
			if at.protocol == block.ISCSI && at.number == lun {
				return at
			}
		}
	}
	return nil
}

// mayRemember also doubts the retired LUNs of an initiator that is left over from before the array
// started, since the first release recorded no stale ones.
func (e *initiatorState) mayRemember(lun uint16, retired bool) bool {
	return e.stale.LUNs.has(lun) || retired && e.since == 0
}
