package access

import (
	"slices"

	"github.com/basalt-storage/basalt/controller/catalog"
)

// maxFormerNames initiators that have left their hosts are remembered.
const maxFormerNames = 64

const formerNameRecords catalog.Records[formerNames] = "departed"

// A formerName has left its host, with the LUNs at which it may still have stale devices. If
// it comes back in another host, it would take new volumes there for the old ones.
type formerName struct {
	IQN  string   `json:"iqn"`
	LUNs []uint16 `json:"luns"`
}

// formerNames are oldest first.
type formerNames []formerName

func latest[S ~[]T, T any](all S, count int) S { return all[max(0, len(all)-count):] }

// after returns the list as it is once a host has only the given names.
func (d formerNames) after(h *host, staying []string) formerNames {
	next, luns := slices.Clone(d), slices.Concat(h.Retired, lunsOf(h.granted()))
	for _, iqn := range h.IQNs {
		if len(luns) > 0 && !slices.Contains(staying, iqn) {
			next = append(next, formerName{iqn, latest(luns, lunQuarantine)})
		}
	}
	return latest(next, maxFormerNames)
}

// inheritedBy returns a host's retired LUNs, with those of the names that are new to it.
func (d formerNames) inheritedBy(h *host, iqns []string) []uint16 {
	luns := slices.Clone(h.Retired)
	for _, gone := range d {
		if slices.Contains(iqns, gone.IQN) && !slices.Contains(h.IQNs, gone.IQN) {
			luns = append(luns, gone.LUNs...)
		}
	}
	return latest(luns, lunQuarantine)
}
