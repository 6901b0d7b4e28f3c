package machine

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// DefaultRoute is the destination of a gateway's route.
const DefaultRoute = "default"

// These make new settings from old, for those who change one thing at a time. None checks what
// it is given, which is for [Network.Change] to do.

// Interface returns what is chosen for a name. For a port that is not mentioned, that is DHCP.
func (s NetworkSettings) Interface(name string) (i Interface, mentioned bool) {
	for _, i := range s.Interfaces {
		if i.Name == name {
			return i, true
		}
	}
	return Interface{Name: name, DHCP: true}, false
}

// WithInterface replaces the interface of that name, or adds it. A bond's ports lose their own settings.
func (s NetworkSettings) WithInterface(i Interface) NetworkSettings {
	if i.Bond != nil {
		s.Interfaces = slices.DeleteFunc(slices.Clone(s.Interfaces), func(port Interface) bool { return slices.Contains(i.Bond.Ports, port.Name) })
	}
	s.Interfaces = with(s.Interfaces, i, func(old Interface) bool { return old.Name == i.Name })
	return s
}

// WithoutInterface removes a bond or a VLAN, or returns a port to DHCP.
func (s NetworkSettings) WithoutInterface(name string) (_ NetworkSettings, err error) {
	s.Interfaces, err = without(s.Interfaces, "interface", name, func(i Interface) bool { return i.Name == name })
	return s, err
}

// WithRoute replaces the route to that destination, or adds it. IPv4 and IPv6 each have a default.
func (s NetworkSettings) WithRoute(r Route) NetworkSettings {
	s.Routes = with(s.Routes, r, func(old Route) bool {
		return old.To == r.To && strings.Contains(old.Via, ":") == strings.Contains(r.Via, ":")
	})
	return s
}

// WithoutRoute removes the routes to a destination.
func (s NetworkSettings) WithoutRoute(to string) (_ NetworkSettings, err error) {
	s.Routes, err = without(s.Routes, "route to", to, func(r Route) bool { return r.To == to })
	return s, err
}

func with[T any](list []T, item T, replaces func(T) bool) []T {
	list = slices.Clone(list)
	if at := slices.IndexFunc(list, replaces); at >= 0 {
		list[at] = item
		return list
	}
	return append(list, item)
}

func without[T any](list []T, kind, name string, matches func(T) bool) ([]T, error) {
	if !slices.ContainsFunc(list, matches) {
		return list, &refusal.Error{Cause: refusal.NotFound, Message: fmt.Sprintf("the settings have no %s %.80q", kind, name)}
	}
	return slices.DeleteFunc(slices.Clone(list), matches), nil
}

// Addresses lists those at which other machines can reach a role, IPv4 first.
func (s NetworkStatus) Addresses(role Role) (addresses []netip.Addr) {
	for _, link := range s.Links {
		for _, text := range link.Addresses {
			if prefix, err := netip.ParsePrefix(text); err == nil && prefix.Addr().IsGlobalUnicast() && slices.Contains(link.Serves, role) {
				addresses = append(addresses, prefix.Addr())
			}
		}
	}
	slices.SortStableFunc(addresses, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return addresses
}
