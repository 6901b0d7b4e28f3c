package controller

import (
	"cmp"
	"slices"
	"time"
)

// A Connection is a session, or an NVMe controller, that one of a host's initiators has open now.
type Connection struct {
	Initiator string    `json:"initiator"`
	Protocol  Protocol  `json:"protocol" enum:"iscsi,nvme"`
	Address   string    `json:"address" doc:"The host's end."`
	Portal    string    `json:"portal" doc:"The array's end."`
	Since     time.Time `json:"since"`
}

// WatchConnections tells the array how to ask a front end for its sessions. Call it from Prepare.
func (a *Array) WatchConnections(list func() []Connection) { a.frontEnds = append(a.frontEnds, list) }

// hostDescriber asks the front ends once, however many hosts are then described.
func (a *Array) hostDescriber() func(*host) Host {
	open := map[*host][]Connection{}
	for _, list := range a.frontEnds {
		for _, c := range list() {
			h := a.maskings.of(c.Protocol).hostOf(c.Initiator)
			open[h] = append(open[h], c)
		}
	}
	return func(h *host) Host {
		d := h.describe()
		d.Connections = append([]Connection{}, open[h]...)
		slices.SortFunc(d.Connections, func(a, b Connection) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Address, b.Address)) })
		return d
	}
}
