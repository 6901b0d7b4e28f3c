package network

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// announce tells the neighbours of each IPv4 address that is new on a live link. A router may
// otherwise go on sending to the port that had it before, for longer than a change has to be
// confirmed. It is a courtesy: one that fails is tried again, and is no fault.
func (k *kernel) announce(p *pass) {
	announced := map[binding]bool{}
	for _, l := range p.links {
		for _, address := range l.addresses {
			if b := (binding{l.index(), address}); address.Addr().Is4() && hasCarrier(l.device) {
				announced[b] = k.announced[b] || sendGratuitousARP(l.device, address.Addr()) == nil
			}
		}
	}
	k.announced = announced
}

// sendGratuitousARP asks everyone for the sender's own address, as RFC 5227 describes.
func sendGratuitousARP(device netlink.Link, ip netip.Addr) error {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	const arpInNetworkOrder = 0x0608
	ethernetIPv4Request := []byte{0, 1, 8, 0, 6, 4, 0, 1}
	message := slices.Concat(ethernetIPv4Request, device.Attrs().HardwareAddr, ip.AsSlice(), make([]byte, 6), ip.AsSlice())
	return unix.Sendto(socket, message, 0, &unix.SockaddrLinklayer{
		Protocol: arpInNetworkOrder, Ifindex: device.Attrs().Index, Halen: 6, Addr: [8]byte{255, 255, 255, 255, 255, 255},
	})
}

// heedRouters says whether a link takes IPv6 addresses and routes from routers' advertisements.
func (p *pass) heedRouters(device netlink.Link, heed bool) {
	name, value := device.Attrs().Name, "0"
	if heed {
		value = "1"
	}
	changed, err := setSysctl(procSys, fmt.Sprintf("net/ipv6/conf/%s/accept_ra", name), value)
	if p.try(err, "set up IPv6 on %s", name) && changed && heed && hasCarrier(device) {
		// The kernel asks only as a link comes up. If this is lost, routers repeat themselves in time.
		_ = solicitRouters(device)
	}
}

func solicitRouters(device netlink.Link) error {
	socket, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	const fromANeighbour = 255
	if err := unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, fromANeighbour); err != nil {
		return err
	}
	message := [8]byte{byte(ipv6.ICMPTypeRouterSolicitation)}
	return unix.Sendto(socket, message[:], 0, &unix.SockaddrInet6{
		Addr: netip.IPv6LinkLocalAllRouters().As16(), ZoneId: uint32(device.Attrs().Index),
	})
}
