package network

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"golang.org/x/sys/unix"
)

const (
	// defaultTerm is assumed of a lease that does not state its own.
	defaultTerm = time.Hour
	// minTerm leaves time to renew.
	minTerm    = 2 * minPause
	maxDomains = 6 // to search
)

// A lease is a DHCP server's word. Its methods let through only what makes sense. It never changes.
type lease struct {
	ack *dhcpv4.DHCPv4
	// ends is a time since the boot, which means the same to the next controller, and after the
	// clock is stepped.
	ends time.Duration
}

func sinceBoot() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

// newLease fills in from the previous lease, if any, what some servers leave out of a renewal.
func newLease(ack *dhcpv4.DHCPv4, previous *lease) (*lease, error) {
	if !isHost(addrOf(ack.YourIPAddr)) {
		return nil, fmt.Errorf("the server offers the address %v, which no host can have", ack.YourIPAddr)
	}
	if previous != nil && previous.ack.YourIPAddr.Equal(ack.YourIPAddr) && ack.SubnetMask() == nil {
		for code, value := range previous.ack.Options {
			if _, stated := ack.Options[code]; !stated {
				ack.Options[code] = value
			}
		}
	}
	return &lease{ack: ack, ends: sinceBoot() + term(ack)}, nil
}

func term(ack *dhcpv4.DHCPv4) time.Duration { return max(ack.IPAddressLeaseTime(defaultTerm), minTerm) }

// renewAfter is the server's renewal time, if that leaves at least half of the term for retries.
func renewAfter(ack *dhcpv4.DHCPv4) time.Duration {
	half := term(ack) / 2
	return max(min(ack.IPAddressRenewalTime(half), half), minPause)
}

func (l *lease) address() netip.Prefix {
	ones, _ := l.ack.SubnetMask().Size()
	if ones == 0 {
		ones, _ = l.ack.YourIPAddr.DefaultMask().Size()
	}
	return netip.PrefixFrom(addrOf(l.ack.YourIPAddr), ones)
}

// hops has one for each network. By RFC 3442, classless routes take the place of the routers.
func (l *lease) hops() (hops []hop) {
	add := func(to netip.Prefix, via netip.Addr) {
		if via.IsUnspecified() || via == l.address().Addr() {
			via = netip.Addr{}
		} else if !isHost(via) {
			return
		}
		if to.IsValid() && len(hops) < maxRoutes && !slices.ContainsFunc(hops, func(h hop) bool { return h.to == to }) {
			hops = append(hops, hop{to, via})
		}
	}
	for _, route := range l.ack.ClasslessStaticRoute() {
		add(prefixOf(route.Dest).Masked(), addrOf(route.Router))
	}
	if len(hops) == 0 {
		for _, router := range hosts(l.ack.Router()) {
			add(everything(netip.IPv4Unspecified()), netip.MustParseAddr(router))
		}
	}
	return hops
}

func (l *lease) nameServers() []string { return hosts(l.ack.DNS()) }

func (l *lease) timeServers() []string { return hosts(l.ack.NTPServers()) }

func (l *lease) domains() (domains []string) {
	offered := []string{l.ack.DomainName()}
	if search := l.ack.DomainSearch(); search != nil {
		offered = search.Labels
	}
	for _, text := range offered {
		if domain, err := tidyDomain(text); err == nil {
			domains = append(domains, domain)
		}
	}
	return domains
}

func hosts(ips []net.IP) (addresses []string) {
	for _, ip := range ips {
		if isHost(addrOf(ip)) {
			addresses = append(addresses, addrOf(ip).String())
		}
	}
	return addresses
}

// leases are the links' leases, by name. Each is in a file as well, from which the next controller
// takes it up. One stays when DHCP is turned off, so that an undo has the address back at once.
type leases struct {
	dir     string
	changed signal

	mu     sync.Mutex
	byName map[string]*lease // nil for a link known to have none
}

type storedLease struct {
	ACK  []byte
	Ends time.Duration
}

func (all *leases) file(name string) file { return file(filepath.Join(all.dir, "leases", name)) }

// get returns nil unless this very hardware has a lease that has not run out.
func (all *leases) get(name string, mac net.HardwareAddr) *lease {
	all.mu.Lock()
	defer all.mu.Unlock()
	l, known := all.byName[name]
	if !known {
		l = all.load(name)
		all.byName[name] = l
	}
	if l == nil || sinceBoot() >= l.ends || !bytes.Equal(l.ack.ClientHWAddr, mac) {
		return nil
	}
	return l
}

func (all *leases) load(name string) *lease {
	var stored storedLease
	if text, err := all.file(name).Load(); err != nil || json.Unmarshal(text, &stored) != nil {
		return nil
	}
	ack, err := dhcpv4.FromBytes(stored.ACK)
	if err != nil {
		return nil
	}
	return &lease{ack: ack, ends: stored.Ends}
}

// put takes nil for a lease that is lost. Its error is only about the file.
func (all *leases) put(name string, l *lease) error {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.byName[name] = l
	all.changed.raise()
	if l == nil {
		return all.file(name).Save(nil)
	}
	text, err := json.Marshal(storedLease{ACK: l.ack.ToBytes(), Ends: l.ends})
	if err != nil {
		return err
	}
	return all.file(name).Save(text)
}
