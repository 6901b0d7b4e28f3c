package label

import "slices"

// maxRuns of an array are remembered. A drive that was away for longer is known by its member's Taken.
const maxRuns = 128

// Position names one checkpoint among all that any copy of an array has taken.
//
// An epoch only says which of two superblocks is later. Copies that ran apart count the same
// steps, but each start draws a random run, so their positions differ.
type Position struct {
	// Run is zero for all of format 1, whose steps are its epochs.
	Run  uint64
	Step uint64
}

// Lineage is the last position that each recent run reached on the way here, the newest first.
type Lineage []Position

// Position returns the end of the lineage.
func (l Lineage) Position() Position { return l[0] }

// Parent returns the position before the end.
func (l Lineage) Parent() Position {
	if len(l) > 1 && l[1].Step == l[0].Step-1 {
		return l[1]
	}
	return Position{l[0].Run, l[0].Step - 1}
}

// Contains reports whether the array is known to have been through a position.
func (l Lineage) Contains(p Position) bool {
	return slices.ContainsFunc(l, func(end Position) bool { return end.Run == p.Run && p.Step <= end.Step })
}

// then returns the lineage one step on.
func (l Lineage) then(run uint64) Lineage {
	next := Position{run, l[0].Step + 1}
	if l[0].Run == run {
		l = l[1:]
	}
	return append(Lineage{next}, l[:min(len(l), maxRuns-1)]...)
}
