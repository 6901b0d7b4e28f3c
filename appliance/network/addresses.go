package network

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

// A binding is an address on a link.
type binding struct {
	index   int
	address netip.Prefix
}

func listAddresses() ([]netlink.Addr, error) {
	return dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func prefixOf(network *net.IPNet) netip.Prefix {
	if network == nil {
		return netip.Prefix{}
	}
	ones, _ := network.Mask.Size()
	return netip.PrefixFrom(addrOf(network.IP), ones)
}

func ipNetOf(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// isScoped reports whether an address means nothing without the name of its link.
func isScoped(ip netip.Addr) bool { return ip.Is6() && ip.IsLinkLocalUnicast() }

// assignAddresses gives each link its addresses, and takes away all others.
func (k *kernel) assignAddresses(p *pass) (ok bool) {
	present, err := listAddresses()
	if !p.try(err, "list the addresses") {
		return false
	}
	roles := map[netip.Addr][]machine.Role{}
	wanted := map[binding]bool{}
	for _, l := range p.links {
		for _, address := range l.claim(present) {
			wanted[binding{l.index(), address}] = true
			ip := address.Addr()
			if isScoped(ip) {
				ip = ip.WithZone(l.Name)
			} else {
				l.addresses = append(l.addresses, address)
			}
			roles[ip] = appendNew(roles[ip], rolesOf(l.Interface)...)
		}
	}
	k.roles.Store(&roles) // first, so that no connection finds an address without them

	held := map[binding]bool{}
	for _, a := range present {
		b := binding{a.LinkIndex, prefixOf(a.IPNet)}
		held[b] = true
		if !wanted[b] && !a.IP.IsLoopback() && !isScoped(b.address.Addr()) {
			p.try(netlink.AddrDel(nil, &netlink.Addr{LinkIndex: a.LinkIndex, IPNet: a.IPNet}), "give up %v", b.address)
		} else if a.Flags&unix.IFA_F_DADFAILED != 0 {
			p.problems = append(p.problems, "another machine has the address "+a.IP.String())
		}
	}
	for _, l := range p.links {
		l.addresses = slices.DeleteFunc(l.addresses, func(address netip.Prefix) bool {
			return !held[binding{l.index(), address}] &&
				!p.try(netlink.AddrAdd(l.device, &netlink.Addr{IPNet: ipNetOf(address)}), "give %s the address %v", l.Name, address)
		})
	}
	return true
}

// claim lists the addresses that a link should have: those from the settings, its lease's, and
// those that the kernel has rightly made for it.
func (l *link) claim(present []netlink.Addr) []netip.Prefix {
	addresses := addressesOf(l.Interface)
	add := func(address netip.Prefix) {
		if !slices.ContainsFunc(addresses, func(other netip.Prefix) bool { return other.Addr() == address.Addr() }) {
			addresses = append(addresses, address)
		}
	}
	if l.lease != nil {
		add(l.lease.address())
	}
	for _, a := range present {
		address := prefixOf(a.IPNet)
		advertised := address.Addr().Is6() && a.Flags&unix.IFA_F_PERMANENT == 0
		if a.LinkIndex == l.index() && (isScoped(address.Addr()) || advertised && l.DHCP) {
			add(address)
		}
	}
	return addresses
}
