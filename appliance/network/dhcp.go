package network

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"
	"github.com/mdlayher/packet"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// An exchange sends each message up to sendTries times, and waits twice as long after each.
	firstTimeout = time.Second
	sendTries    = 3

	// minPause and maxPause bound the wait between two exchanges, whatever a server says.
	minPause = time.Second
	maxPause = 30 * time.Second
)

// A clientKey is all that a client knows of its link. If any of it changes, another client takes over.
type clientKey struct {
	index               int
	name, mac, hostname string
}

// tendLeases runs a client on each link that wants one and has a carrier.
func (k *kernel) tendLeases(ctx context.Context, p *pass) {
	wanted := map[clientKey]bool{}
	for _, l := range p.links {
		if !l.DHCP {
			continue
		}
		mac := l.device.Attrs().HardwareAddr
		l.lease = k.leases.get(l.Name, mac)
		key := clientKey{l.index(), l.Name, string(mac), p.settings.Hostname}
		if wanted[key] = hasCarrier(l.device); wanted[key] && k.clients[key] == nil {
			running, cancel := context.WithCancel(ctx)
			k.clients[key] = cancel
			go (&client{clientKey: key, leases: k.leases, log: k.log.With("interface", l.Name)}).run(running)
		}
	}
	for key, cancel := range k.clients {
		if !wanted[key] {
			cancel()
			delete(k.clients, key)
		}
	}
}

// A client keeps a DHCP lease for one link, for as long as the link has a carrier.
//
// Hosts' sessions hang on the address, so it is given up only when it must be: when the server
// refuses to renew it, the lease has run out, or the cable has come back in another network. A
// server that is merely silent changes nothing.
type client struct {
	clientKey
	leases *leases
	log    *slog.Logger
	// answered is false until a server has shown which network the cable is in.
	answered bool
}

func (c *client) run(ctx context.Context) {
	var held *lease
	for failures := 0; ; {
		current := c.leases.get(c.name, net.HardwareAddr(c.mac))
		if held != nil && current == nil {
			c.giveUp(held, "it has run out")
			failures = 0
		}
		held = current
		var pause time.Duration
		switch granted, err := c.exchange(ctx, held); {
		case ctx.Err() != nil:
			return
		case err == nil:
			c.accept(granted, held)
			held, failures, pause = granted, 0, renewAfter(granted.ack)
		case held != nil && isRefusal(err):
			c.giveUp(held, "the server refuses to renew it")
			held, failures, pause = nil, 0, minPause
		default:
			if failures == 0 {
				c.log.Warn("DHCP failed; still trying", "error", err)
			}
			failures++
			pause = min(time.Duration(failures)*minPause, maxPause)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// exchange renews a lease, or asks for one if held is nil.
func (c *client) exchange(ctx context.Context, held *lease) (*lease, error) {
	conn, err := c.open()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	var granted *nclient4.Lease
	if held == nil {
		granted, err = conn.Request(ctx, c.introduce)
	} else {
		granted, err = conn.Renew(ctx, &nclient4.Lease{Offer: held.ack, ACK: held.ack}, c.introduce)
		if errors.Is(err, nclient4.ErrNoResponse) && !c.answered {
			offer, silence := conn.DiscoverOffer(ctx, c.introduce)
			if silence == nil && !held.address().Contains(addrOf(offer.YourIPAddr)) {
				granted, err = conn.RequestFromOffer(ctx, offer, c.introduce)
			}
		}
	}
	if err != nil {
		return nil, err
	}
	return newLease(granted.ACK, held)
}

func (c *client) introduce(message *dhcpv4.DHCPv4) {
	message.UpdateOption(dhcpv4.OptClassIdentifier("Basalt"))
	if c.hostname != "" {
		message.UpdateOption(dhcpv4.OptHostName(c.hostname))
	}
	dhcpv4.WithRequestedOptions(dhcpv4.OptionNTPServers, dhcpv4.OptionClasslessStaticRoute, dhcpv4.OptionDNSDomainSearchList)(message)
}

// open makes the raw socket itself, for the sake of the filter. The library's would get a copy of
// every IP packet, storage traffic included.
func (c *client) open() (*nclient4.Client, error) {
	const protocolAt, destinationPortAt = 9, 2
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: protocolAt, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_UDP, SkipTrue: 4},
		bpf.LoadMemShift{}, // the length of the IP header
		bpf.LoadIndirect{Off: destinationPortAt, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: dhcpv4.ClientPort, SkipTrue: 1},
		bpf.RetConstant{Val: maxMTU},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return nil, err
	}
	device := &net.Interface{Index: c.index, Name: c.name, HardwareAddr: net.HardwareAddr(c.mac)}
	raw, err := packet.Listen(device, packet.Datagram, unix.ETH_P_IP, &packet.Config{Filter: filter})
	if err != nil {
		return nil, err
	}
	return nclient4.NewWithConn(nclient4.NewBroadcastUDPConn(raw, &net.UDPAddr{Port: dhcpv4.ClientPort}), device.HardwareAddr,
		nclient4.WithTimeout(firstTimeout), nclient4.WithRetry(sendTries))
}

func (c *client) accept(granted, held *lease) {
	if held == nil || held.address() != granted.address() {
		c.log.Info("took a DHCP lease", "address", granted.address(), "term", term(granted.ack))
	}
	c.answered = true
	c.record(granted)
}

func (c *client) giveUp(held *lease, reason string) {
	c.log.Warn("lost the DHCP lease", "address", held.address(), "reason", reason)
	c.record(nil)
}

func (c *client) record(l *lease) {
	if err := c.leases.put(c.name, l); err != nil {
		c.log.Warn("cannot note the DHCP lease for the next controller", "error", err)
	}
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*nclient4.ErrNak](err)
	return refused
}
