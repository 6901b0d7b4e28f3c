package network

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"
	"github.com/u-root/u-root/pkg/dhclient"
	"github.com/vishvananda/netlink"
)

const (
	// An exchange sends each message up to sendTries times, and waits twice as long after each.
	firstTimeout = time.Second
	sendTries    = 3

	// minPause and maxPause bound the wait between two exchanges, whatever a server says.
	minPause = time.Second
	maxPause = 30 * time.Second

	// defaultTerm is assumed of a lease that does not state its own.
	defaultTerm = time.Hour
)

// A port is an Ethernet link and its DHCP lease, owned by one goroutine.
//
// Hosts' sessions hang on the address, so it is given up only when it must be: when the server
// refuses to renew it, or the lease has run out. A server that is merely silent changes nothing.
//
// dhclient applies a lease but cannot renew one, so the exchanges go through the client that it is
// built on. That client's raw socket gets a copy of every IP packet, storage traffic included, so
// it is open only for the length of an exchange.
type port struct {
	link  netlink.Link
	log   *slog.Logger
	lease *nclient4.Lease // nil while there is none
}

func (p *port) keepLease(ctx context.Context) {
	for failures := 0; ; {
		var pause time.Duration
		switch lease, err := p.exchange(ctx); {
		case ctx.Err() != nil:
			return
		case err == nil:
			p.accept(lease)
			failures, pause = 0, renewAfter(lease.ACK)
		default:
			if failures == 0 {
				p.log.Warn("DHCP failed; still trying", "error", err)
			}
			failures++
			pause = min(time.Duration(failures)*minPause, maxPause)
			if p.lease != nil && (isRefusal(err) || time.Since(p.lease.CreationTime) >= term(p.lease.ACK)) {
				p.giveUp()
				failures, pause = 0, minPause
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// exchange renews the lease, or asks for one if there is none.
func (p *port) exchange(ctx context.Context) (*nclient4.Lease, error) {
	client, err := nclient4.New(p.link.Attrs().Name, nclient4.WithTimeout(firstTimeout), nclient4.WithRetry(sendTries))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	vendor := dhcpv4.WithOption(dhcpv4.OptClassIdentifier("Basalt"))
	if p.lease == nil {
		return client.Request(ctx, vendor)
	}
	return client.Renew(ctx, p.lease, vendor)
}

func (p *port) accept(lease *nclient4.Lease) {
	previous := p.lease
	p.lease = lease
	// Some servers leave the netmask and the routers out of a renewal.
	if previous != nil && previous.ACK.YourIPAddr.Equal(lease.ACK.YourIPAddr) && lease.ACK.SubnetMask() == nil {
		return
	}
	packet := dhclient.NewPacket4(p.link, lease.ACK)
	if err := errors.Join(removeAddresses(p.link, packet.Lease()), packet.Configure()); err != nil {
		p.log.Error("cannot apply all of the DHCP lease", "error", err)
	} else if previous == nil {
		p.log.Info("took a DHCP lease", "address", packet.Lease(), "term", term(lease.ACK))
	}
}

func (p *port) giveUp() {
	p.log.Warn("lost the DHCP lease", "address", p.lease.ACK.YourIPAddr.String())
	p.lease = nil
	if err := removeAddresses(p.link, nil); err != nil {
		p.log.Error("cannot give up the address", "error", err)
	}
}

func isRefusal(err error) bool {
	var refusal *nclient4.ErrNak
	return errors.As(err, &refusal)
}

func term(ack *dhcpv4.DHCPv4) time.Duration { return ack.IPAddressLeaseTime(defaultTerm) }

// renewAfter is the server's renewal time, if that leaves at least half of the term for retries.
func renewAfter(ack *dhcpv4.DHCPv4) time.Duration {
	half := term(ack) / 2
	return max(min(ack.IPAddressRenewalTime(half), half), minPause)
}
