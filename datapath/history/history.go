// Package history decides which drives belong together.
//
// People copy drives and whole arrays, run the copies, put old images back, and plug in whatever
// is at hand. All those drives have one array id. Each one's superblock says where in which line
// of descent it stands, and from that alone this package finds the histories that the drives
// hold, and whether one of them is plainly the array. It never touches a drive.
package history

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Standing is what a drive is to one history. The better ones are greater.
type Standing uint8

// The standings.
const (
	// Stranger drives have been part of another history, or cannot show that they have not.
	Stranger Standing = iota
	// Removed drives were members once.
	Removed
	// Behind drives are members that lack some of what they were given, as an old image does.
	Behind
	// Sound drives hold all that they were given. They may have been away.
	Sound
)

// Judge returns the standing of a drive of the same array in the history that ends at head.
func Judge(head *label.Superblock, l *label.Label) Standing {
	m, isMember := head.Member(l.Drive)
	taken := head.Taken[m.Slot]
	at, ours := meet(&l.Superblock, func(p label.Position) bool { return head.Lineage.Contains(p) || isMember && p == taken })
	switch {
	case !ours:
		return Stranger
	case !isMember:
		return Removed
	case at.Step < taken.Step || (l.Flaws.Behind | head.Outrun).Has(m.Slot):
		return Behind
	}
	return Sound
}

// meet returns where a superblock joins a line. An announcement that came to nothing may lie one step off it.
func meet(sb *label.Superblock, onLine func(label.Position) bool) (label.Position, bool) {
	if p := sb.Lineage.Position(); onLine(p) {
		return p, true
	}
	return sb.Settled(), onLine(sb.Settled())
}

// supersedes reports whether a knows all that b does, and more.
func supersedes(a, b *label.Superblock) bool {
	at, related := meet(b, a.Lineage.Contains)
	return related && (a.Settled().Step > at.Step || a.Compare(b) > 0)
}

// Drive is one that has the array's id.
type Drive struct {
	label.Label
	Name string
	Size int64
}

// History is one way to make an array of some drives.
type History struct {
	// Head is its last superblock.
	Head label.Superblock
	// Seats gives the index of each present member's drive.
	Seats map[shelf.Slot]int
	// Behind are those among them that cannot be relied on.
	Behind shelf.Set
	// LeftOut are the other drives: strangers, and second copies of members.
	LeftOut []int
}

// Absent returns the drives that the head counts on, and that are missing or behind.
func (h *History) Absent() shelf.Set {
	absent := h.Head.Current
	for slot := range h.Seats {
		absent &^= slot.Only() &^ h.Behind
	}
	return absent
}

// Quorate reports whether the drives are sure to show the history's end. Its last superblock is
// on all the current drives and any commit on parity+1 of them, so parity may be absent.
func (h *History) Quorate() bool { return h.Absent().Len() <= h.Head.Layout.Parity }

func follow(head *label.Superblock, drives []Drive) *History {
	h := &History{Head: *head, Seats: map[shelf.Slot]int{}}
	claims := map[shelf.Slot][]int{}
	for i := range drives {
		m, _ := head.Member(drives[i].Drive)
		switch standing := Judge(head, &drives[i].Label); {
		case standing == Stranger:
			h.LeftOut = append(h.LeftOut, i)
		case standing >= Behind && drives[i].Size >= m.Size:
			claims[m.Slot] = append(claims[m.Slot], i)
		}
	}
	for _, m := range head.Members {
		if len(claims[m.Slot]) > 0 {
			h.seat(m, claims[m.Slot], drives)
		}
	}
	slices.Sort(h.LeftOut)
	return h
}

// seat gives a member the best of the drives that have its id.
func (h *History) seat(m shelf.Identity, claims []int, drives []Drive) {
	better := func(i, j int) int {
		a, b := &drives[i], &drives[j]
		return cmp.Or(cmp.Compare(Judge(&h.Head, &b.Label), Judge(&h.Head, &a.Label)), b.Compare(&a.Superblock))
	}
	if i := slices.IndexFunc(claims, func(i int) bool { return drives[i].Name == m.Name }); i >= 0 {
		claims[0], claims[i] = claims[i], claims[0] // of equals, the one in the member's place
	}
	slices.SortStableFunc(claims, better)
	h.Seats[m.Slot], h.LeftOut = claims[0], append(h.LeftOut, claims[1:]...)
	// Of two that look alike, one may have been copied while the other still took writes.
	best := &drives[claims[0]]
	if Judge(&h.Head, &best.Label) == Behind || len(claims) > 1 && better(claims[0], claims[1]) == 0 && !best.Stopped {
		h.Behind |= m.Slot.Only()
	}
}
