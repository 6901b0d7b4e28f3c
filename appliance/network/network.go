// Package network gives the machine its addresses.
package network

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// Start brings up the loopback and every Ethernet port, and keeps a DHCP lease on each port until
// ctx ends. It does not wait for a lease: servers listen on all addresses, those yet to come too.
// Addresses stay when ctx ends, so that a restart of the controller does not cost them.
func Start(ctx context.Context, log *slog.Logger) error {
	links, err := netlink.LinkList()
	if err != nil {
		return fmt.Errorf("list network ports: %w", err)
	}
	for _, link := range links {
		log := log.With("port", link.Attrs().Name)
		if err := netlink.LinkSetUp(link); err != nil {
			log.Error("cannot bring the port up", "error", err)
		} else if link.Attrs().EncapType == "ether" {
			go (&port{link: link, log: log}).keepLease(ctx)
		}
	}
	return nil
}

// Addresses lists those at which other machines can reach this one, IPv4 first.
func Addresses() ([]netip.Addr, error) {
	all, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	var reachable []netip.Addr
	for _, a := range all {
		if ip, ok := netip.AddrFromSlice(a.IP); ok && a.Scope == int(netlink.SCOPE_UNIVERSE) {
			reachable = append(reachable, ip.Unmap())
		}
	}
	return reachable, nil
}

// removeAddresses takes a link's IPv4 addresses away, and their routes with them. It spares keep,
// which may be nil, so that connections to it live on.
func removeAddresses(link netlink.Link, keep *net.IPNet) error {
	addresses, err := netlink.AddrList(link, netlink.FAMILY_V4)
	if err != nil {
		return err
	}
	for _, address := range addresses {
		if address.IPNet.String() == keep.String() {
			continue
		}
		if err := netlink.AddrDel(link, &address); err != nil {
			return fmt.Errorf("remove %v: %w", address.IPNet, err)
		}
	}
	return nil
}
