package network

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"
	"github.com/vishvananda/netlink"
)

// A server leases one address. The first of that /24 is its router, its name server and its time server.
type server struct {
	mu        sync.Mutex
	address   net.IP // nil while the server is silent
	term      time.Duration
	renewals  int
	hostname  string
	keepsTime bool
}

// serveDHCP offers 192.0.2.10 on the port "a".
func (l *lab) serveDHCP(term time.Duration) *server {
	s := &server{address: net.IPv4(192, 0, 2, 10), term: term}
	l.outside(func() error {
		listener, err := server4.NewServer("a", &net.UDPAddr{Port: dhcpv4.ServerPort}, s.answer)
		if err == nil {
			go func() { _ = listener.Serve() }()
		}
		return err
	})
	return s
}

func (s *server) lease(address string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.address = net.ParseIP(address)
}

func (s *server) answer(conn net.PacketConn, _ net.Addr, request *dhcpv4.DHCPv4) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.address == nil {
		return
	}
	mask := net.CIDRMask(24, 32)
	router := s.address.Mask(mask)
	router[3] = 1
	reply, err := dhcpv4.NewReplyFromRequest(request, dhcpv4.WithYourIP(s.address),
		dhcpv4.WithOption(dhcpv4.OptServerIdentifier(router)), dhcpv4.WithOption(dhcpv4.OptIPAddressLeaseTime(s.term)))
	if err != nil {
		return
	}
	s.hostname = request.HostName()
	kind := dhcpv4.MessageTypeAck
	switch {
	case request.ClientIPAddr.Equal(s.address):
		s.renewals++ // and the answer is as terse as some servers make it
	case !request.ClientIPAddr.IsUnspecified():
		kind = dhcpv4.MessageTypeNak
	case request.MessageType() == dhcpv4.MessageTypeDiscover:
		kind = dhcpv4.MessageTypeOffer
	default:
		reply.UpdateOption(dhcpv4.OptSubnetMask(mask))
		reply.UpdateOption(dhcpv4.OptRouter(router))
		reply.UpdateOption(dhcpv4.OptDNS(router))
		reply.UpdateOption(dhcpv4.OptDomainName("example.test"))
		if s.keepsTime && request.IsOptionRequested(dhcpv4.OptionNTPServers) {
			reply.UpdateOption(dhcpv4.OptNTPServers(router))
		}
	}
	reply.UpdateOption(dhcpv4.OptMessageType(kind))
	_, _ = conn.WriteTo(reply.ToBytes(), &net.UDPAddr{IP: net.IPv4bcast, Port: dhcpv4.ClientPort})
}

func (l *lab) awaitServer(s *server, happened func() bool) {
	l.t.Helper()
	l.eventually(func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !happened() {
			return errors.New("the DHCP server is still waiting")
		}
		return nil
	})
}

func (l *lab) awaitResolvers(want string) {
	l.t.Helper()
	l.eventually(func() error {
		if got, _ := os.ReadFile(string(resolvConf)); string(got) != want {
			return errors.New("resolv.conf has: " + string(got))
		}
		return nil
	})
}

func TestLeaseIsRenewedReplacedAndLost(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for a lease to run out")
	}
	l := newLab(t)
	if l == nil {
		return
	}
	l.plug("a")
	must(t, bringUp("a", "192.0.2.99/24")) // which nobody gave it
	l.boot()
	s := l.serveDHCP(4 * time.Second)
	l.awaitServer(s, func() bool { return s.renewals >= 2 })
	l.await("a[192.0.2.10/24] default>192.0.2.1")
	l.awaitResolvers("nameserver 192.0.2.1\nsearch example.test\n")

	s.lease("192.0.2.20")
	l.await("a[192.0.2.20/24] default>192.0.2.1")

	s.lease("")
	l.await("a[]")
	l.awaitResolvers("")

	s.lease("192.0.2.30")
	l.await("a[192.0.2.30/24] default>192.0.2.1")
}

func TestLeaseOutlastsASilentServerButNotAMove(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for a silent server")
	}
	l := newLab(t)
	if l == nil {
		return
	}
	const leased = "a[192.0.2.10/24] default>192.0.2.1"
	l.plug("a")
	s := l.serveDHCP(time.Hour)
	l.boot()
	l.await(leased)
	l.change(`{"hostname": "array7"}`)
	l.confirm()
	l.awaitServer(s, func() bool { return s.hostname == "array7" })

	s.lease("")
	l.change(`{"interfaces": [{"name": "a", "addresses": ["203.0.113.9/24"]}]}`)
	l.await("a[203.0.113.9/24]")
	_, err := l.Undo()
	must(t, err)
	l.await(leased)
	l.boot()
	l.await(leased)

	l.outside(func() error { return netlink.LinkSetDown(named("a")) })
	s.lease("198.51.100.10")
	l.outside(func() error { return bringUp("a") })
	l.await("a[198.51.100.10/24] default>198.51.100.1")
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

func richACK(t testing.TB) *dhcpv4.DHCPv4 {
	ack, err := dhcpv4.New(dhcpv4.WithYourIP(net.IPv4(192, 0, 2, 10)), dhcpv4.WithNetmask(net.CIDRMask(25, 32)),
		dhcpv4.WithRouter(net.IPv4(192, 0, 2, 1)), dhcpv4.WithDomainSearchList("a.test", "b.test\nnameserver 203.0.113.1"),
		dhcpv4.WithOption(dhcpv4.OptNTPServers(net.IPv4zero, net.IPv4(127, 0, 0, 1), net.IPv4(192, 0, 2, 3))),
		dhcpv4.WithOption(dhcpv4.OptClasslessStaticRoute(
			&dhcpv4.Route{Dest: ipNetOf(netip.MustParsePrefix("198.51.100.0/24")), Router: net.IPv4(192, 0, 2, 2)},
			&dhcpv4.Route{Dest: ipNetOf(netip.MustParsePrefix("203.0.113.0/24")), Router: net.IPv4zero})))
	must(t, err)
	return ack
}

func TestLeaseTakesOnlyWhatMakesSense(t *testing.T) {
	l, err := newLease(richACK(t), nil)
	must(t, err)
	want := []hop{{netip.MustParsePrefix("198.51.100.0/24"), netip.MustParseAddr("192.0.2.2")}, {to: netip.MustParsePrefix("203.0.113.0/24")}}
	if !slices.Equal(l.hops(), want) || !slices.Equal(l.timeServers(), []string{"192.0.2.3"}) || !slices.Equal(l.domains(), []string{"a.test"}) {
		t.Errorf("routes %v, time servers %q, domains %q", l.hops(), l.timeServers(), l.domains())
	}
}

func FuzzLease(f *testing.F) {
	f.Add(richACK(f).ToBytes())
	f.Fuzz(func(t *testing.T, packet []byte) {
		ack, err := dhcpv4.FromBytes(packet)
		if err != nil {
			return
		}
		l, err := newLease(ack, nil)
		if err != nil {
			return
		}
		if !l.address().IsValid() || l.address().Bits() == 0 || renewAfter(ack) >= term(ack) {
			t.Errorf("%v, renewed after %v of %v", l.address(), renewAfter(ack), term(ack))
		}
		for _, h := range l.hops() {
			if h.to != h.to.Masked() || !h.to.Addr().Is4() || h.via.IsValid() && !isHost(h.via) {
				t.Errorf("the route %v", h)
			}
		}
		if words := strings.Join(slices.Concat(l.domains(), l.nameServers(), l.timeServers()), ""); strings.ContainsAny(words, " \r\n#;") {
			t.Errorf("%q is let into resolv.conf", words)
		}
	})
}
