package machine

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
)

// A Call is the two ends of an administrator's connection.
type Call struct{ Client, Local netip.Addr }

// CallOf leaves an end that is unknown zero.
func CallOf(request *http.Request) (call Call) {
	if end, err := netip.ParseAddrPort(request.RemoteAddr); err == nil {
		call.Client = end.Addr().Unmap()
	}
	if end, ok := request.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		call.Local = end.AddrPort().Addr().Unmap()
	}
	return call
}

// Reach gives a data service that listens on all addresses the one that suits a caller. It leaves the host
// empty if the address that was called will do: that one is known to work, by whatever name or NAT it was reached.
// The Machine may be nil.
func (m *Machine) Reach(address string, call Call) string {
	host, port, _ := net.SplitHostPort(address) // the array's own are well formed
	if m == nil || host != "" && !net.ParseIP(host).IsUnspecified() || !call.Local.IsValid() || m.Network.Serves(call.Local, Data) {
		return address
	}
	status, _ := m.Network.Status() // without it there is no better advice
	if nearest, found := status.nearestData(call.Client); found {
		return net.JoinHostPort(nearest.String(), port)
	}
	return address
}

// nearestData prefers a link that is up, then the client's own network, and then its version of IP.
func (s NetworkStatus) nearestData(client netip.Addr) (nearest netip.Addr, found bool) {
	best := -1
	for _, link := range s.Links {
		for _, text := range link.Addresses {
			prefix, err := netip.ParsePrefix(text)
			if err != nil || !prefix.Addr().IsGlobalUnicast() || !slices.Contains(link.Serves, Data) {
				continue
			}
			if merit := rank(link.Up, prefix.Contains(client), prefix.Addr().Is4() == client.Is4()); merit > best {
				nearest, best = prefix.Addr(), merit
			}
		}
	}
	return nearest, best >= 0
}

// rank lets each merit outweigh all that follow it.
func rank(merits ...bool) (sum int) {
	for _, has := range merits {
		if sum *= 2; has {
			sum++
		}
	}
	return sum
}
