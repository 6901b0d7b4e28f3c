package history

import (
	"slices"

	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Choice is what can be made of some drives.
type Choice struct {
	// Histories has each line of descent at its latest, and then each earlier state that has drives enough of its own.
	Histories []*History
	// Plain is set if the first history is the array beyond doubt. It may still lack drives.
	Plain bool
}

// Choose sorts drives into histories. At least one of the drives must be a member.
//
// A history is plainly the array if no other has drives enough to run, and the
// drives that it leaves out are no more than parity. More than that are no stray spares, but
// what is left of another copy, which may be the one that the owner means.
func Choose(drives []Drive) Choice {
	var latest, earlier []*History
	for _, head := range heads(drives) {
		h := follow(head, drives)
		if !slices.ContainsFunc(drives, func(d Drive) bool { return d.Kind == label.Member && Outranks(&d.Superblock, head) }) {
			latest = append(latest, h)
		} else if h.Quorate() {
			earlier = append(earlier, h)
		}
	}
	slices.SortStableFunc(latest, func(a, b *History) int { return a.shortage() - b.shortage() })
	c := Choice{Histories: latest}
	for _, h := range earlier {
		if c.needs(h) {
			c.Histories = append(c.Histories, h)
		}
	}
	if len(latest) > 0 {
		first := latest[0]
		contested := slices.ContainsFunc(c.Histories[1:], func(other *History) bool {
			return !first.Quorate() || other.Quorate() && (slices.Contains(latest, other) || first.isRivalledBy(other))
		})
		c.Plain = !contested && first.rivals(drives) <= first.Head.Layout.Parity
	}
	return c
}

// isRivalledBy reports whether an earlier state has drives enough of its own to take writes, and has not been passed over.
func (h *History) isRivalledBy(earlier *History) bool {
	own := 0
	for slot, drive := range earlier.Seats {
		if earlier.reliesOn(slot, drive) && !h.reliesOn(slot, drive) {
			own++
		}
	}
	return own > h.Head.Layout.Parity && !slices.Contains(h.Head.PassedOver, earlier.Head.Lineage.Position())
}

func (h *History) reliesOn(slot shelf.Slot, drive int) bool {
	seated, present := h.Seats[slot]
	return present && seated == drive && !h.Behind.Has(slot)
}

// heads returns the different superblocks, the latest first.
func heads(drives []Drive) (all []*label.Superblock) {
	for i := range drives {
		sb := &drives[i].Superblock
		if drives[i].Kind == label.Member && !slices.ContainsFunc(all, func(known *label.Superblock) bool { return alike(known, sb) }) {
			all = append(all, sb)
		}
	}
	slices.SortStableFunc(all, func(a, b *label.Superblock) int { return b.Compare(a) })
	return all
}

// alike also holds for two announcements that follow one superblock: it makes no odds which is taken up.
func alike(a, b *label.Superblock) bool { return a.Compare(b) == 0 && a.Settled() == b.Settled() }

// Outranks reports whether a is to be followed rather than b: because it goes on from b, or the owner has said so.
func Outranks(a, b *label.Superblock) bool {
	p := b.Lineage.Position()
	return supersedes(a, b) && !passedOver(b, a) || p != a.Lineage.Position() && passedOver(a, b)
}

// passedOver reports whether a has been preferred to b, though it may not descend from it.
func passedOver(a, b *label.Superblock) bool {
	return slices.Contains(a.PassedOver, b.Lineage.Position()) && !a.Lineage.Contains(b.Lineage.Position())
}

// shortage is zero for a history that is quorate, and greater the further one is from that.
func (h *History) shortage() int { return max(0, h.Absent().Len()-h.Head.Layout.Parity) }

// needs reports whether h relies on a drive that none of the histories so far does.
func (c *Choice) needs(h *History) bool {
	for slot, drive := range h.Seats {
		if h.reliesOn(slot, drive) && !slices.ContainsFunc(c.Histories, func(other *History) bool { return other.reliesOn(slot, drive) }) {
			return true
		}
	}
	return false
}

// rivals counts the copies of members that are left out, unless they are known or no different from the head.
func (h *History) rivals(drives []Drive) (count int) {
	for _, i := range h.LeftOut {
		d := &drives[i]
		if _, isMember := h.Head.Member(d.Drive); isMember && !alike(&d.Superblock, &h.Head) && !slices.Contains(h.Head.PassedOver, d.Lineage.Position()) {
			count++
		}
	}
	return count
}
