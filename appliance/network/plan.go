package network

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
)

// A plan is what settings come to on a machine with certain ports.
type plan struct {
	// interfaces has the ports that are in no bond, then the bonds with those of their ports that
	// exist, and then the VLANs: each comes after what it stands on.
	interfaces []machine.Interface
	problems   []string
}

// makePlan leaves out what stands on ports that the machine lacks. If that loses the
// administrator's way in, it opens every other.
func makePlan(s machine.NetworkSettings, ports []string) plan {
	p := plan{interfaces: feasible(s, ports)}
	for _, port := range namedPorts(s) {
		if !slices.Contains(ports, port.name) {
			p.problems = appendNew(p.problems, fmt.Sprintf("the settings name the port %s, which this machine lacks", port.name))
		}
	}
	chosen := slices.DeleteFunc(slices.Clone(s.Interfaces), func(one machine.Interface) bool { return !manages(one) })
	lost := len(chosen) > 0 && !slices.ContainsFunc(chosen, p.has)
	if len(p.interfaces) == 0 || !lost && slices.ContainsFunc(p.interfaces, manages) {
		return p
	}
	for i, one := range p.interfaces {
		p.interfaces[i].DHCP, p.interfaces[i].Serves = true, appendNew(rolesOf(one), machine.Management)
	}
	p.problems = append(p.problems, "no interface that was meant for management is here, so all of them serve it, and ask DHCP for an address")
	return p
}

func (p plan) has(one machine.Interface) bool {
	_, planned := find(p.interfaces, one.Name)
	return planned
}

func manages(one machine.Interface) bool {
	return (one.DHCP || len(one.Addresses) > 0) && slices.Contains(rolesOf(one), machine.Management)
}

func feasible(s machine.NetworkSettings, ports []string) (interfaces []machine.Interface) {
	absent := func(port string) bool { return !slices.Contains(ports, port) }
	for _, port := range ports {
		if one, _ := find(s.Interfaces, port); bondOf(s.Interfaces, port) == "" {
			if !isPort(one) { // on another machine, the name was free for a bond or a VLAN
				one, _ = find(nil, port)
			}
			interfaces = append(interfaces, one)
		}
	}
	for _, one := range s.Interfaces {
		if one.Bond != nil && absent(one.Name) {
			one.Bond = &machine.Bond{Mode: one.Bond.Mode, Ports: slices.DeleteFunc(slices.Clone(one.Bond.Ports), absent)}
			if len(one.Bond.Ports) > 0 {
				interfaces = append(interfaces, one)
			}
		}
	}
	for _, one := range s.Interfaces {
		if one.VLAN != nil && absent(one.Name) {
			if _, planned := find(interfaces, one.VLAN.Parent); planned {
				interfaces = append(interfaces, one)
			}
		}
	}
	return interfaces
}

// A mention is a place where settings name a port.
type mention struct{ name, field string }

func namedPorts(s machine.NetworkSettings) (ports []mention) {
	for i, one := range s.Interfaces {
		switch {
		case one.Bond != nil:
			for _, port := range one.Bond.Ports {
				ports = append(ports, mention{port, interfaceField(i, "bond.ports")})
			}
		case one.VLAN != nil:
			if _, listed := find(s.Interfaces, one.VLAN.Parent); !listed {
				ports = append(ports, mention{one.VLAN.Parent, interfaceField(i, "vlan.parent")})
			}
		default:
			ports = append(ports, mention{one.Name, interfaceField(i, "name")})
		}
	}
	return ports
}

// checkFit refuses a change that cannot be meant for a machine with these ports. An absent port is
// taken for a slip of the hand, unless the settings before named it too.
func checkFit(s, before machine.NetworkSettings, ports []string) error {
	known := slices.Clone(ports)
	for _, port := range namedPorts(before) {
		known = append(known, port.name)
	}
	for _, port := range namedPorts(s) {
		if !slices.Contains(known, port.name) {
			return invalid(port.field, "this machine has no port %s; its ports are %s", port.name, strings.Join(ports, ", "))
		}
	}
	for i, one := range s.Interfaces {
		if !isPort(one) && slices.Contains(ports, one.Name) {
			return invalid(interfaceField(i, "name"), "%s is a port; a bond or a VLAN needs a name of its own", one.Name)
		}
	}
	if !slices.ContainsFunc(feasible(s, ports), manages) {
		return invalid("interfaces", "no interface with an address would serve management, so the machine could not be reached again")
	}
	for i, route := range s.Routes {
		if err := checkGateway(netip.MustParseAddr(route.Via), append(feasible(s, ports), s.Interfaces...)); err != nil {
			return invalid(fmt.Sprintf("routes[%d].via", i), "%v", err)
		}
	}
	return nil
}

// checkGateway gives an interface on DHCP the benefit of the doubt.
func checkGateway(via netip.Addr, interfaces []machine.Interface) error {
	possible := false
	for _, one := range interfaces {
		addresses := addressesOf(one)
		if slices.ContainsFunc(addresses, func(own netip.Prefix) bool { return own.Addr() == via }) {
			return fmt.Errorf("the gateway %v is this machine's own address", via)
		}
		possible = possible || reaches(one.Name, addresses, via) || one.DHCP && via.Zone() == ""
	}
	if !possible {
		return fmt.Errorf("the gateway %v is on the network of no interface", via)
	}
	return nil
}

// reaches reports whether a gateway is a neighbour of the interface with this name and these addresses.
func reaches(name string, addresses []netip.Prefix, via netip.Addr) bool {
	return via.Zone() == name || slices.ContainsFunc(addresses, func(own netip.Prefix) bool { return own.Contains(via) })
}
