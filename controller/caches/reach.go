package caches

import (
	"net/netip"

	"github.com/basalt-storage/basalt/controller/alert"
)

// memcached's port, for this machine alone and on all its addresses.
const (
	LocalListen = "127.0.0.1:11211"
	OpenListen  = ":11211"
)

// ExpectRemoteClients is for the firmware, where no client runs beside the array. ServesData says whether
// one of the machine's addresses answers clients. It is called before the set is used.
func (set *Set) ExpectRemoteClients(servesData func(netip.Addr) bool) { set.servesData = servesData }

// DefaultListen is the address of a cache that is given none.
func (set *Set) DefaultListen() string {
	if set.servesData != nil {
		return OpenListen
	}
	return LocalListen
}

// reachAlerts only warn, because to move a cache unasked would open it to the network.
func (set *Set) reachAlerts(d Memcache) []alert.Alert {
	listen, err := netip.ParseAddrPort(d.Listen)
	if set.servesData == nil || err != nil || d.Reason != "" { // one on all addresses has none to parse
		return nil
	}
	address, why := listen.Addr(), "does not serve data"
	if address.IsLoopback() {
		why = "only the array itself can call"
	} else if address.IsUnspecified() || set.servesData(address) {
		return nil
	}
	return []alert.Alert{alert.New("cache_unreachable", alert.Warning,
		"no client can reach cache %s, since it listens on %s, which %s: run basalt cache set %[1]s --listen :%[4]d", d.Name, address, why, listen.Port())}
}
