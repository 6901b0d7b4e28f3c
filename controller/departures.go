package controller

import "slices"

// maxDepartures initiators that have left their hosts are remembered.
const maxDepartures = 64

const departedRecords Records[departures] = "departed"

// A departure is the LUNs at which an initiator may still have stale devices. If
// it comes back in another host, it would take new volumes there for the old ones.
type departure struct {
	IQN  string   `json:"iqn"`
	LUNs []uint16 `json:"luns"`
}

// departures are oldest first.
type departures []departure

func latest[S ~[]T, T any](all S, count int) S { return all[max(0, len(all)-count):] }

// after returns the list as it is once a host has only the given names.
func (d departures) after(h *host, staying []string) departures {
	next, luns := slices.Clone(d), slices.Concat(h.Retired, lunsOf(h.granted()))
	for _, iqn := range h.IQNs {
		if len(luns) > 0 && !slices.Contains(staying, iqn) {
			next = append(next, departure{iqn, latest(luns, lunQuarantine)})
		}
	}
	return latest(next, maxDepartures)
}

// inheritedBy returns a host's retired LUNs, with those of the names that are new to it.
func (d departures) inheritedBy(h *host, iqns []string) []uint16 {
	luns := slices.Clone(h.Retired)
	for _, gone := range d {
		if slices.Contains(iqns, gone.IQN) && !slices.Contains(h.IQNs, gone.IQN) {
			luns = append(luns, gone.LUNs...)
		}
	}
	return latest(luns, lunQuarantine)
}
