package alert

import (
	"cmp"
	"slices"
)

// gravest are the kinds that come before any other of their severity, the worst last.
var gravest = []string{"drive_missing", "drive_failed", "short_of_parity", "array_full", "volume_damaged", "array_read_only", "array_failed", "array_locked"}

// WorstFirst orders alerts for someone who may read only the first.
func WorstFirst(a, b Alert) int {
	return cmp.Or(
		cmp.Compare(a.Severity, b.Severity), // critical sorts before warning
		cmp.Compare(slices.Index(gravest, b.Kind), slices.Index(gravest, a.Kind)),
	)
}
