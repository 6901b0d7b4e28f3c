package network

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

// observe asks the kernel, so it tells what is, and not what should be.
func (k *kernel) observe() (machine.NetworkStatus, error) {
	all, devicesErr := listDevices()
	addresses, addressesErr := listAddresses()
	routes, routesErr := listRoutes(unix.RT_TABLE_MAIN)
	if err := cmp.Or(devicesErr, addressesErr, routesErr); err != nil {
		return machine.NetworkStatus{}, fmt.Errorf("read the network's state: %w", err)
	}
	last := k.outcome.Load()
	status := machine.NetworkStatus{
		Links: []machine.Link{}, Routes: describeRoutes(all, routes), DNS: append([]string{}, last.dns...), Problems: slices.Clone(last.problems),
	}
	for _, device := range all {
		if all.kind(device) != "" {
			status.Links = append(status.Links, describeLink(all, device, addresses, last.plan))
		}
	}
	slices.SortFunc(status.Links, func(a, b machine.Link) int { return cmp.Compare(a.Name, b.Name) })
	var failure error
	if status.Clock, failure = k.clock.status(); failure != nil {
		status.Problems = append(status.Problems, failure.Error())
	}
	return status, nil
}

func describeLink(all devices, device netlink.Link, addresses []netlink.Addr, planned plan) machine.Link {
	attrs := device.Attrs()
	l := machine.Link{
		Name: attrs.Name, Kind: all.kind(device), MAC: attrs.HardwareAddr.String(), Up: hasCarrier(device), MTU: attrs.MTU,
		MemberOf: all.nameAt(attrs.MasterIndex), Addresses: []string{}, Serves: []machine.Role{},
	}
	if l.Up {
		l.SpeedMbps = readNumber(filepath.Join(sysfsLinks, l.Name), "speed")
	}
	if one, listed := find(planned.interfaces, l.Name); listed {
		l.Serves = rolesOf(one)
	}
	for _, a := range addresses {
		if address := prefixOf(a.IPNet); a.LinkIndex == attrs.Index && !isScoped(address.Addr()) {
			l.Addresses = append(l.Addresses, address.String())
		}
	}
	return l
}

func describeRoutes(all devices, routes []netlink.Route) []machine.Route {
	described := []machine.Route{}
	for _, r := range routes {
		via := addrOf(r.Gw)
		if isScoped(via) {
			via = via.WithZone(all.nameAt(r.LinkIndex))
		}
		if via.IsValid() {
			described = appendNew(described, spellRoute(prefixOf(r.Dst), via))
		}
	}
	return described
}
