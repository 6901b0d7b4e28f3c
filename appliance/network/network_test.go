package network

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const insideVariable = "BASALT_TEST_IN_NAMESPACE"

// isolated runs the test again in namespaces of its own, where there is no network but what it
// makes and /etc is empty, and reports whether this is that second run.
func isolated(t *testing.T) bool {
	if os.Getenv(insideVariable) != "" && os.Getpid() == 1 {
		must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
		must(t, unix.Mount("tmpfs", "/etc", "tmpfs", 0, ""))
		return true
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.timeout=3m", "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), insideVariable+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := again.CombinedOutput()
	if errors.Is(err, unix.EPERM) && os.Getenv("CI") == "" {
		t.Skip("user namespaces are not allowed here")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A server leases one address on a cable of its own.
type server struct {
	mu       sync.Mutex
	address  net.IP // nil while the server is silent
	term     time.Duration
	renewals int
}

var router = net.IPv4(192, 0, 2, 1)

func (s *server) lease(address net.IP) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.address = address
}

func (s *server) renewed() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.renewals
}

func (s *server) answer(conn net.PacketConn, _ net.Addr, request *dhcpv4.DHCPv4) {
	s.mu.Lock()
	defer s.mu.Unlock()
	reply, err := dhcpv4.NewReplyFromRequest(request, dhcpv4.WithYourIP(s.address),
		dhcpv4.WithOption(dhcpv4.OptServerIdentifier(router)), dhcpv4.WithOption(dhcpv4.OptIPAddressLeaseTime(s.term)))
	if err != nil || s.address == nil {
		return
	}
	kind := dhcpv4.MessageTypeAck
	switch {
	case request.ClientIPAddr.Equal(s.address):
		s.renewals++ // and the answer is as terse as some servers make it
	case !request.ClientIPAddr.IsUnspecified():
		kind = dhcpv4.MessageTypeNak
	case request.MessageType() == dhcpv4.MessageTypeDiscover:
		kind = dhcpv4.MessageTypeOffer
	default:
		reply.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(24, 32)))
		reply.UpdateOption(dhcpv4.OptRouter(router))
	}
	reply.UpdateOption(dhcpv4.OptMessageType(kind))
	_, _ = conn.WriteTo(reply.ToBytes(), &net.UDPAddr{IP: net.IPv4bcast, Port: dhcpv4.ClientPort})
}

// plug starts the package on a machine with one port, and then brings a server to the cable's far end.
// Both ends are in one namespace, so the server's is a second port as well, one that nobody answers.
func plug(t *testing.T, s *server) netlink.Link {
	link := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near"}, PeerName: "far"}
	must(t, netlink.LinkAdd(link))
	// A previous controller's address is still there.
	must(t, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: net.IPv4(192, 0, 2, 99), Mask: net.CIDRMask(24, 32)}}))
	must(t, Start(t.Context(), slog.Default()))
	listener, err := server4.NewServer("far", &net.UDPAddr{Port: dhcpv4.ServerPort}, s.answer)
	must(t, err)
	go func() { _ = listener.Serve() }()
	t.Cleanup(func() { listener.Close() })
	return link
}

// await waits until the machine's addresses and the link's routes read as wanted.
func await(t *testing.T, link netlink.Link, want string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		addresses, err := Addresses()
		routes, routeErr := netlink.RouteList(link, netlink.FAMILY_V4)
		got := fmt.Sprint(addresses)
		for _, route := range routes {
			got += strings.TrimSuffix(fmt.Sprint(" ", route.Dst, " via ", route.Gw), " via <nil>")
		}
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("the network is %q (%v), want %q", got, errors.Join(err, routeErr), want)
		}
	}
}

const routes = " 0.0.0.0/0 via 192.0.2.1 192.0.2.0/24"

func TestLeaseIsRenewedReplacedAndLost(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := &server{term: 2 * time.Second}
	link := plug(t, s)

	s.lease(net.IPv4(192, 0, 2, 10))
	await(t, link, "[192.0.2.10]"+routes)
	for s.renewed() < 2 {
		time.Sleep(50 * time.Millisecond)
	}
	await(t, link, "[192.0.2.10]"+routes)

	s.lease(net.IPv4(192, 0, 2, 20))
	await(t, link, "[192.0.2.20]"+routes)

	s.lease(nil)
	await(t, link, "[]")

	s.lease(net.IPv4(192, 0, 2, 30))
	await(t, link, "[192.0.2.30]"+routes)
}

func TestRenewalTimeIsSaneWhateverTheServerSays(t *testing.T) {
	for _, c := range []struct{ term, renewal, want time.Duration }{
		{time.Hour, 10 * time.Minute, 10 * time.Minute},
		{time.Hour, 2 * time.Hour, 30 * time.Minute},
		{time.Hour, 0, minPause},
		{0, 0, minPause},
	} {
		ack, err := dhcpv4.New(dhcpv4.WithOption(dhcpv4.OptIPAddressLeaseTime(c.term)), dhcpv4.WithOption(dhcpv4.OptRenewTimeValue(c.renewal)))
		must(t, err)
		if got := renewAfter(ack); got != c.want {
			t.Errorf("term %v, renewal time %v: renews after %v, want %v", c.term, c.renewal, got, c.want)
		}
	}
}
