package access

import (
	"cmp"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// A Connection is a session, or an NVMe controller, that one of a host's initiators has open now.
type Connection struct {
	Initiator string         `json:"initiator"`
	Protocol  block.Protocol `json:"protocol" enum:"iscsi,nvme"`
	Address   string         `json:"address" doc:"The host's end."`
	Portal    string         `json:"portal" doc:"The array's end."`
	Since     time.Time      `json:"since"`
}

// WatchConnections tells the registry how to ask a front end for its sessions. Call it before the array is up.
func (reg *Registry) WatchConnections(list func() []Connection) {
	reg.frontEnds = append(reg.frontEnds, list)
}

// hostDescriber asks the front ends once, however many hosts are then described.
func (reg *Registry) hostDescriber() func(*host) Host {
	open := map[*host][]Connection{}
	for _, list := range reg.frontEnds {
		for _, c := range list() {
			h := reg.maskings.of(c.Protocol).hostOf(c.Initiator)
			open[h] = append(open[h], c)
		}
	}
	return func(h *host) Host {
		d := h.describe()
		d.Connections, d.Traffic = append([]Connection{}, open[h]...), reg.volumes.Ledger().Host(h.ID)
		slices.SortFunc(d.Connections, func(a, b Connection) int {
			return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Address, b.Address))
		})
		return d
	}
}
