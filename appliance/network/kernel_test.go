package network

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

func device(t *testing.T, name string) *netlink.LinkAttrs {
	found, err := netlink.LinkByName(name)
	must(t, err)
	return found.Attrs()
}

func TestSettingsTakeEffectAndAreUndone(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.plug("a", "192.0.2.1/24", "2001:db8::1/64")
	l.plug("b", "198.51.100.1/24")
	l.boot()
	l.change(`{"hostname": "array7", "dns": ["192.0.2.53"], "interfaces": [
		{"name": "a", "addresses": ["192.0.2.7/24", "2001:db8::7/64"], "serves": ["management"]},
		{"name": "b", "addresses": ["198.51.100.7/24"], "serves": ["data"], "mtu": 1400}],
		"routes": [{"to": "default", "via": "192.0.2.1"}, {"to": "203.0.113.0/24", "via": "198.51.100.1"},
		{"to": "default", "via": "fe80::1%a"}, {"to": "2001:db8:1::/48", "via": "2001:db8::1"}]}`)
	l.await("a[192.0.2.7/24 2001:db8::7/64] b[198.51.100.7/24] " +
		"default>192.0.2.1 203.0.113.0/24>198.51.100.1 2001:db8:1::/48>2001:db8::1 default>fe80::1%a")
	l.awaitResolvers("nameserver 192.0.2.53\n")
	if name, _ := os.Hostname(); name != "array7" || device(t, "b").MTU != 1400 {
		t.Errorf("the host is %s, and b's MTU %d", name, device(t, "b").MTU)
	}
	for address, role := range map[string]machine.Role{"192.0.2.7": machine.Management, "2001:db8::7": machine.Management, "198.51.100.7": machine.Data} {
		s := l.connect(address)
		s.read(t)
		for _, asked := range bothRoles() {
			if l.Serves(s.local(), asked) != (asked == role) {
				t.Errorf("%v is for %s, and is wrong about %s", s.local(), role, asked)
			}
		}
	}

	_, err := l.Undo()
	must(t, err)
	l.await("a[] b[]")
	l.awaitResolvers("")
	rules, err := netlink.RuleListFiltered(netlink.FAMILY_ALL, &netlink.Rule{Priority: rulePriority}, netlink.RT_FILTER_PRIORITY)
	routes, routesErr := listRoutes(unix.RT_TABLE_UNSPEC)
	must(t, errors.Join(err, routesErr))
	routes = slices.DeleteFunc(routes, func(r netlink.Route) bool { return r.Protocol == unix.RTPROT_KERNEL })
	if len(rules)+len(routes) > 0 || device(t, "b").MTU != defaultMTU || l.Serves(netip.MustParseAddr("192.0.2.7"), machine.Management) {
		t.Errorf("left over: rules %v, routes %v, an MTU of %d, or a role", rules, routes, device(t, "b").MTU)
	}
}

// changesDuring counts the kernel's notices about addresses, routes and rules, by type, but for those that
// the kernel's own work on IPv6 addresses may cause at any time.
func changesDuring(t *testing.T, f func()) map[uint16]int {
	changes := map[uint16]int{}
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	must(t, err)
	defer socket.Close()
	f()
	end := netlink.NewRule()
	end.Priority, end.Table = 1, 1
	must(t, errors.Join(netlink.RuleAdd(end), netlink.RuleDel(end)))
	for {
		messages, _, err := socket.Receive()
		must(t, err)
		for _, m := range messages {
			header := nl.DeserializeRtMsg(m.Data)
			if m.Header.Type == unix.RTM_NEWRULE && header.Table == 1 {
				return changes
			}
			if header.Family != unix.AF_INET6 || header.Protocol != unix.RTPROT_KERNEL {
				changes[m.Header.Type]++
			}
		}
	}
}

func TestWhatIsRightIsLeftAlone(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.config.Medium = nil // as after a boot from the network
	l.plug("a", "192.0.2.1/24")
	l.plug("b", "198.51.100.1/24")
	l.serveDHCP(time.Hour)
	l.boot()
	const routes = `"routes": [{"to": "203.0.113.0/24", "via": "198.51.100.1"}, {"to": "default", "via": "2001:db8::1"}]`
	l.change(`{"interfaces": [{"name": "b", "addresses": ["198.51.100.7/24", "198.51.100.8/24", "2001:db8::7/64"]}], ` + routes + `}`)
	const routed = " default>192.0.2.1 203.0.113.0/24>198.51.100.1 default>2001:db8::1"
	l.await("a[192.0.2.10/24] b[198.51.100.7/24 198.51.100.8/24 2001:db8::7/64]" + routed)
	sessions := []session{l.connect("192.0.2.10"), l.connect("198.51.100.8")}

	const settled = "a[192.0.2.10/24] b[198.51.100.8/24 2001:db8::7/64]" + routed + " until a boot medium or the array holds the settings, a reboot loses them"
	changes := changesDuring(t, func() {
		l.change(`{"interfaces": [{"name": "b", "addresses": ["198.51.100.8/24", "2001:db8::7/64"]}], ` + routes + `}`)
		l.confirm()
		l.await(settled)
		l.boot() // whose first pass finishes what the last controller's may have begun
		l.await(settled)
	})
	if changes[unix.RTM_DELADDR] != 1 {
		t.Errorf("%d addresses were removed, want 1", changes[unix.RTM_DELADDR])
	}
	flaps := carrierChanges(t)
	if changes := changesDuring(t, l.boot); len(changes) > 0 || carrierChanges(t) != flaps {
		t.Errorf("a new controller made the changes %v, or took a link down", changes)
	}
	l.await(settled)
	for _, s := range sessions {
		s.read(t)
	}
}

// carrierChanges sums the counts that the kernel keeps of them.
func carrierChanges(t *testing.T) (sum uint32) {
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	must(t, err)
	for _, m := range messages {
		attributes, err := nl.ParseRouteAttrAsMap(m[unix.SizeofIfInfomsg:])
		must(t, err)
		sum += nl.NativeEndian().Uint32(attributes[unix.IFLA_CARRIER_CHANGES].Value)
	}
	return sum
}

func TestPortsOnOneSubnetEachAnswerForThemselves(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.plug("a")
	l.plug("b")
	l.outside(func() error {
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "switch"}}
		return errors.Join(netlink.LinkAdd(bridge), netlink.LinkSetMaster(named("a"), bridge), netlink.LinkSetMaster(named("b"), bridge),
			bringUp("switch", "192.0.2.1/24", "2001:db8::1/64"))
	})
	l.boot()
	l.change(`{"interfaces": [{"name": "a", "addresses": ["192.0.2.7/24", "2001:db8::7/64"]}, {"name": "b", "addresses": ["192.0.2.8/24", "2001:db8::8/64"]}]}`)
	l.await("a[192.0.2.7/24 2001:db8::7/64] b[192.0.2.8/24 2001:db8::8/64]")
	for address, port := range map[string]string{"192.0.2.7": "a", "192.0.2.8": "b", "2001:db8::7": "a", "2001:db8::8": "b"} {
		before := device(t, port).Statistics.TxBytes
		l.connect(address).read(t)
		if sent := device(t, port).Statistics.TxBytes - before; sent < readSize {
			t.Errorf("%s sent %d bytes of a read from %s", port, sent, address)
		}
		l.awaitNeighbour(address, port)
	}

	// The world would go on sending to the old port, if it were not told.
	l.change(`{"interfaces": [{"name": "a", "addresses": ["192.0.2.8/24"]}, {"name": "b", "addresses": ["192.0.2.7/24"]}]}`)
	l.awaitNeighbour("192.0.2.7", "b")
	l.awaitNeighbour("192.0.2.8", "a")
}

// awaitNeighbour waits until the world takes an address to be at one of the machine's ports.
func (l *lab) awaitNeighbour(address, port string) {
	l.t.Helper()
	want := device(l.t, port).HardwareAddr.String()
	l.eventually(func() error {
		var known []netlink.Neigh
		l.outside(func() (err error) {
			known, err = dump(func() ([]netlink.Neigh, error) { return netlink.NeighList(0, netlink.FAMILY_ALL) })
			return err
		})
		if !slices.ContainsFunc(known, func(n netlink.Neigh) bool { return n.IP.String() == address && n.HardwareAddr.String() == want }) {
			return fmt.Errorf("%s is not at %s, but %v", address, want, known)
		}
		return nil
	})
}

func TestAbsentPortsLeaveAWayInUntilTheyAppear(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.config.Medium = storeOf(t, 1, `{"interfaces": [
		{"name": "a", "addresses": ["198.51.100.7/24"], "serves": ["data"]}, {"name": "late", "addresses": ["203.0.113.7/24"]}]}`)
	data := netip.MustParseAddr("198.51.100.7")
	l.plug("a")
	l.serveDHCP(time.Hour)
	l.boot()
	l.await("a[198.51.100.7/24 192.0.2.10/24] default>192.0.2.1 the settings name the port late, which this machine lacks " +
		"no interface that was meant for management is here, so all of them serve it, and ask DHCP for an address")
	if !l.Serves(data, machine.Management) {
		t.Error("there is no way in")
	}

	l.plug("late")
	l.await("a[198.51.100.7/24] late[203.0.113.7/24]")
	if l.Serves(data, machine.Management) {
		t.Error("the way in stays open")
	}

	must(t, netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: "eth9999", HardwareAddr: net.HardwareAddr{2, 0, 0, 0xab, 0, 1}}, PeerName: "new", PeerNamespace: netlink.NsPid(l.world),
	}))
	l.await("a[198.51.100.7/24] enx020000ab0001[] late[203.0.113.7/24]")
}

func TestRoutersAreHeededOnlyWithDHCP(t *testing.T) {
	l := newLab(t)
	if l == nil {
		return
	}
	l.config.Medium = storeOf(t, 1, `{"interfaces": [{"name": "a", "addresses": ["192.0.2.7/24"]}]}`)
	l.plug("a", "fe80::1/64")
	must(t, netlink.LinkSetHardwareAddr(named("a"), net.HardwareAddr{2, 0, 0, 0, 0, 7}))
	l.outside(func() error { return advertise("a", netip.MustParseAddr("2001:db8::")) })
	l.boot()
	l.await("a[192.0.2.7/24]")
	l.change(`{}`)
	l.await("a[2001:db8::ff:fe00:7/64] default>fe80::1%a")
	_, err := l.Undo()
	must(t, err)
	l.await("a[192.0.2.7/24]")
}

// advertise answers solicitations with a /64, and says nothing unasked.
func advertise(port string, prefix netip.Addr) error {
	on, err := net.InterfaceByName(port)
	if err != nil {
		return err
	}
	raw, err := net.ListenPacket("ip6:ipv6-icmp", "::")
	if err != nil {
		return err
	}
	conn := ipv6.NewPacketConn(raw)
	header := []byte{byte(ipv6.ICMPTypeRouterAdvertisement), 0, 0, 0, 64, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0}
	autonomous := []byte{3, 4, 64, 0xc0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0}
	go func() {
		for message := make([]byte, defaultMTU); ; {
			if _, _, _, err := conn.ReadFrom(message); err == nil && message[0] == byte(ipv6.ICMPTypeRouterSolicitation) {
				from := &ipv6.ControlMessage{HopLimit: 255, IfIndex: on.Index, Src: net.ParseIP("fe80::1")}
				_, _ = conn.WriteTo(slices.Concat(header, autonomous, prefix.AsSlice()), from, &net.IPAddr{IP: net.IPv6linklocalallnodes})
			}
		}
	}()
	return conn.JoinGroup(on, &net.IPAddr{IP: net.IPv6linklocalallrouters})
}
