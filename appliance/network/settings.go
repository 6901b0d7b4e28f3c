package network

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	maxInterfaces = 64
	maxAddresses  = 8 // of one interface
	maxBondPorts  = 8
	maxRoutes     = 64
	maxDNS        = 3 // resolvers read no more
	maxNTP        = 4
	maxVLAN       = 4094

	defaultMTU = 1500
	minMTU     = 1280 // below it, the kernel turns IPv6 off
	maxMTU     = 9216
)

func invalid(field, format string, args ...any) error {
	return &refusal.Error{Cause: refusal.Invalid, Field: field, Message: fmt.Sprintf(format, args...)}
}

func interfaceField(i int, part string) string { return fmt.Sprintf("interfaces[%d].%s", i, part) }

// tidy returns a copy of settings with everything in its one spelling, or refuses what would be
// wrong on any machine. The rest of the package takes tidy settings on trust.
func tidy(typed machine.NetworkSettings) (s machine.NetworkSettings, err error) {
	if s.Hostname, err = tidyHostname(typed.Hostname); err != nil {
		return s, invalid("hostname", "%v", err)
	}
	if len(typed.Interfaces) > maxInterfaces {
		return s, invalid("interfaces", "there can be at most %d interfaces", maxInterfaces)
	}
	for i, one := range typed.Interfaces {
		if one, err = tidyInterface(i, one); err != nil {
			return s, err
		}
		s.Interfaces = append(s.Interfaces, one)
	}
	if s.Routes, err = tidyRoutes(typed.Routes); err != nil {
		return s, err
	}
	if s.DNS, err = tidyList("dns", "name servers", typed.DNS, maxDNS, tidyServer); err != nil {
		return s, err
	}
	if s.NTP, err = tidyList("ntp", "time servers", typed.NTP, maxNTP, tidyTimeServer); err != nil {
		return s, err
	}
	return s, cmp.Or(checkDistinct(s.Interfaces), checkBonds(s.Interfaces), checkVLANs(s.Interfaces))
}

// tidyList splits at commas, and drops blanks and repeats.
func tidyList[T ~string](field, what string, typed []T, limit int, tidyOne func(string) (string, error)) ([]T, error) {
	var list []T
	for i, entry := range typed {
		for text := range strings.SplitSeq(string(entry), ",") {
			if fold(text) == "" {
				continue
			}
			one, err := tidyOne(text)
			if err != nil {
				return nil, invalid(fmt.Sprintf("%s[%d]", field, i), "%v", err)
			}
			if list = appendNew(list, T(one)); len(list) > limit {
				return nil, invalid(field, "there can be at most %d %s", limit, what)
			}
		}
	}
	return list, nil
}

// appendNew appends those items that the list does not hold yet.
func appendNew[T comparable](list []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func tidyInterface(i int, typed machine.Interface) (one machine.Interface, err error) {
	one = machine.Interface{DHCP: typed.DHCP, MTU: typed.MTU}
	if one.Name, err = tidyName(typed.Name); err != nil {
		return one, invalid(interfaceField(i, "name"), "%v", err)
	}
	if one.MTU != 0 && (one.MTU < minMTU || one.MTU > maxMTU) {
		return one, invalid(interfaceField(i, "mtu"), "an MTU is from %d to %d, not %d", minMTU, maxMTU, one.MTU)
	}
	one.Addresses, err = tidyList(interfaceField(i, "addresses"), "addresses on an interface", typed.Addresses, maxAddresses, tidyAddress)
	if err != nil {
		return one, err
	}
	if one.Serves, err = tidyList(interfaceField(i, "serves"), "roles", typed.Serves, len(bothRoles()), tidyRole); err != nil {
		return one, err
	}
	slices.Sort(one.Serves)
	switch {
	case typed.Bond != nil && typed.VLAN != nil:
		err = invalid(interfaceField(i, "vlan"), "%s cannot be both a bond and a VLAN; make the VLAN another interface, with the bond as its parent", one.Name)
	case typed.Bond != nil:
		one.Bond, err = tidyBond(i, *typed.Bond)
	case typed.VLAN != nil:
		one.VLAN, err = tidyVLAN(i, *typed.VLAN)
	}
	return one, err
}

func tidyBond(i int, bond machine.Bond) (_ *machine.Bond, err error) {
	if bond.Mode, err = tidyMode(bond.Mode); err != nil {
		return nil, invalid(interfaceField(i, "bond.mode"), "%v", err)
	}
	if bond.Ports, err = tidyList(interfaceField(i, "bond.ports"), "ports in a bond", bond.Ports, maxBondPorts, tidyName); err != nil {
		return nil, err
	}
	if len(bond.Ports) == 0 {
		return nil, invalid(interfaceField(i, "bond.ports"), "a bond needs at least one port")
	}
	return &bond, nil
}

func tidyVLAN(i int, vlan machine.VLAN) (_ *machine.VLAN, err error) {
	if vlan.Parent, err = tidyName(vlan.Parent); err != nil {
		return nil, invalid(interfaceField(i, "vlan.parent"), "%v", err)
	}
	if vlan.ID < 1 || vlan.ID > maxVLAN {
		return nil, invalid(interfaceField(i, "vlan.id"), "a VLAN's id is from 1 to %d, not %d", maxVLAN, vlan.ID)
	}
	return &vlan, nil
}

func tidyRoutes(typed []machine.Route) (routes []machine.Route, _ error) {
	if len(typed) > maxRoutes {
		return nil, invalid("routes", "there can be at most %d routes", maxRoutes)
	}
	for i, route := range typed {
		via, err := parseGateway(route.Via)
		if err != nil {
			return nil, invalid(fmt.Sprintf("routes[%d].via", i), "%v", err)
		}
		to, err := parseDestination(route.To, via)
		if err != nil {
			return nil, invalid(fmt.Sprintf("routes[%d].to", i), "%v", err)
		}
		routes = appendNew(routes, spellRoute(to, via))
	}
	return routes, nil
}

func checkDistinct(interfaces []machine.Interface) error {
	owners := map[netip.Addr]string{}
	for i, one := range interfaces {
		if _, repeated := find(interfaces[:i], one.Name); repeated {
			return invalid(interfaceField(i, "name"), "%s is listed twice", one.Name)
		}
		for _, address := range addressesOf(one) {
			if owner, taken := owners[address.Addr()]; taken {
				return invalid(interfaceField(i, "addresses"), "%s already has the address %v", owner, address.Addr())
			}
			owners[address.Addr()] = one.Name
		}
	}
	return nil
}

func checkBonds(interfaces []machine.Interface) error {
	for i, one := range interfaces {
		if one.Bond == nil {
			continue
		}
		for _, port := range one.Bond.Ports {
			field := interfaceField(i, "bond.ports")
			switch entry, listed := find(interfaces, port); {
			case listed && !isPort(entry):
				return invalid(field, "a bond is made of ports, and %s is not one", port)
			case listed:
				return invalid(field, "%s has settings of its own, which a port in a bond cannot; remove them", port)
			}
			if other := bondOf(interfaces[:i], port); other != "" {
				return invalid(field, "%s is already in %s", port, other)
			}
		}
	}
	return nil
}

func checkVLANs(interfaces []machine.Interface) error {
	owners := map[machine.VLAN]string{}
	for i, one := range interfaces {
		if one.VLAN == nil {
			continue
		}
		parent, _ := find(interfaces, one.VLAN.Parent)
		switch bond := bondOf(interfaces, parent.Name); {
		case bond != "":
			return invalid(interfaceField(i, "vlan.parent"), "%s is in %s; put the VLAN on the bond", parent.Name, bond)
		case parent.VLAN != nil:
			return invalid(interfaceField(i, "vlan.parent"), "a VLAN's parent is a port or a bond, and %s is a VLAN", parent.Name)
		case owners[*one.VLAN] != "":
			return invalid(interfaceField(i, "vlan.id"), "%s is already VLAN %d on %s", owners[*one.VLAN], one.VLAN.ID, parent.Name)
		case mtuOf(one) > mtuOf(parent):
			return invalid(interfaceField(i, "mtu"), "%s has an MTU of %d, more than the %d of its parent %s", one.Name, mtuOf(one), mtuOf(parent), parent.Name)
		}
		owners[*one.VLAN] = one.Name
	}
	return nil
}

// find returns an interface's settings, which are those of a port on DHCP if it is not listed.
func find(interfaces []machine.Interface, name string) (_ machine.Interface, listed bool) {
	return machine.NetworkSettings{Interfaces: interfaces}.Interface(name)
}

// bondOf names the bond that a port is in, if any.
func bondOf(interfaces []machine.Interface, port string) string {
	for _, one := range interfaces {
		if one.Bond != nil && slices.Contains(one.Bond.Ports, port) {
			return one.Name
		}
	}
	return ""
}

func isPort(one machine.Interface) bool { return one.Bond == nil && one.VLAN == nil }

func mtuOf(one machine.Interface) int { return cmp.Or(one.MTU, defaultMTU) }

func bothRoles() []machine.Role { return []machine.Role{machine.Data, machine.Management} }

func rolesOf(one machine.Interface) []machine.Role {
	if len(one.Serves) == 0 {
		return bothRoles()
	}
	return slices.Clone(one.Serves)
}

func addressesOf(one machine.Interface) (addresses []netip.Prefix) {
	for _, text := range one.Addresses {
		addresses = append(addresses, netip.MustParsePrefix(text))
	}
	return addresses
}
