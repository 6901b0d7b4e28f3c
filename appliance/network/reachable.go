package network

import "net/netip"

// Addresses lists those at which other machines can reach this one, IPv4 first.
func Addresses() (reachable []netip.Addr, _ error) {
	all, err := listAddresses()
	for _, a := range all {
		if ip := addrOf(a.IP); isHost(ip) {
			reachable = append(reachable, ip)
		}
	}
	return reachable, err
}
