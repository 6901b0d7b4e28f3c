package transport

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// A Door accepts a server's connections and knows them all. Each is a guest until its protocol
// lets it in, and it is for the protocol to bound those that it does.
type Door struct {
	// Attend serves one connection, which is closed when it returns.
	Attend func(net.Conn)
	Log    *slog.Logger

	running sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	listeners []net.Listener
	guests    []net.Conn // oldest first
	inside    map[net.Conn]bool
}

// Serve accepts connections until the door or the listener is closed, and then returns nil.
func (d *Door) Serve(listener net.Listener) error {
	const retryAfter = 100 * time.Millisecond
	if !d.adopt(listener) {
		return listener.Close()
	}
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			d.Welcome(socket)
		case errors.Is(err, net.ErrClosed):
			return nil
		default: // out of descriptors or memory, which passes
			d.Log.Warn("cannot accept a connection", "address", listener.Addr(), "error", err)
			time.Sleep(retryAfter)
		}
	}
}

func (d *Door) adopt(listener net.Listener) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.listeners = append(d.listeners, listener)
	return !d.closed
}

// Welcome takes a connection as a guest.
func (d *Door) Welcome(socket net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		socket.Close()
		return
	}
	if len(d.guests) == MaxGuests {
		d.guests[0].Close()
		d.guests = slices.Delete(d.guests, 0, 1)
	}
	d.guests = append(d.guests, socket)
	d.running.Go(func() {
		defer d.forget(socket)
		d.Attend(socket)
	})
}

// LetIn fails for a guest that has had to make way, or if the door has closed.
func (d *Door) LetIn(socket net.Conn) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	guest := slices.Index(d.guests, socket)
	if d.closed || guest < 0 {
		return false
	}
	if d.inside == nil {
		d.inside = map[net.Conn]bool{}
	}
	d.guests, d.inside[socket] = slices.Delete(d.guests, guest, guest+1), true
	return true
}

func (d *Door) forget(socket net.Conn) {
	socket.Close()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.guests = slices.DeleteFunc(d.guests, func(guest net.Conn) bool { return guest == socket })
	delete(d.inside, socket)
}

// Close drops every connection, and waits for the commands that have reached a volume.
func (d *Door) Close() error {
	d.mu.Lock()
	d.closed = true
	for _, listener := range d.listeners {
		listener.Close() // its owner may have closed it already
	}
	for _, socket := range d.guests {
		socket.Close()
	}
	for socket := range d.inside {
		socket.Close()
	}
	d.mu.Unlock()
	d.Wait()
	return nil
}

// Wait returns once there is no connection.
func (d *Door) Wait() { d.running.Wait() }

// Portals lists the addresses that discovery gives an initiator that has reached one: those that
// were configured, each a host or a host and port, or else the listeners'. A listener on all the
// machine's addresses counts only as the one reached, since initiators wait a long time for
// those that they have no route to.
func (d *Door) Portals(configured []string, reached string) (addresses []string) {
	for _, portal := range configured {
		addresses = append(addresses, withPortOf(reached, portal))
	}
	if len(addresses) > 0 {
		return addresses
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	addresses = []string{reached}
	here, _ := netip.ParseAddrPort(reached)
	for _, listener := range d.listeners {
		at, err := netip.ParseAddrPort(listener.Addr().String())
		if at.Addr().IsUnspecified() {
			at = netip.AddrPortFrom(here.Addr(), at.Port())
		}
		if err == nil && at != here && (here.Addr().IsLoopback() || !at.Addr().IsLoopback()) {
			addresses = append(addresses, at.String())
		}
	}
	return addresses
}

func withPortOf(reached, portal string) string {
	if _, _, err := net.SplitHostPort(portal); err == nil {
		return portal
	}
	_, port, _ := net.SplitHostPort(reached)
	return net.JoinHostPort(strings.Trim(portal, "[]"), port)
}

// A Visit describes an initiator's session, or an NVMe host's controller.
type Visit struct {
	Initiator     string
	Remote, Local net.Addr
	Since         time.Time
}
