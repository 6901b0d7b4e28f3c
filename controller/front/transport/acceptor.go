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

// An Acceptor accepts a server's connections and knows them all. Each is pending until its protocol
// admits it, and it is for the protocol to bound those that it does.
type Acceptor struct {
	// Attend serves one connection, which is closed when it returns.
	Attend func(net.Conn)
	// Awaited, if there is one, says how many connections admitted hosts are due to make. That many more may be pending.
	Awaited func() int
	Log     *slog.Logger

	running sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	listeners []net.Listener
	pending   []net.Conn // oldest first
	admitted  map[net.Conn]bool
}

// Serve accepts connections until the acceptor or the listener is closed, and then returns nil.
func (a *Acceptor) Serve(listener net.Listener) error {
	const retryAfter = 100 * time.Millisecond
	if !a.adopt(listener) {
		return listener.Close()
	}
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			a.Take(socket)
		case errors.Is(err, net.ErrClosed):
			return nil
		default: // out of descriptors or memory, which passes
			a.Log.Warn("cannot accept a connection", "address", listener.Addr(), "error", err)
			time.Sleep(retryAfter)
		}
	}
}

func (a *Acceptor) adopt(listener net.Listener) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.listeners = append(a.listeners, listener)
	return !a.closed
}

// Take serves a connection, which starts as pending.
func (a *Acceptor) Take(socket net.Conn) {
	limit := MaxPending
	if a.Awaited != nil {
		limit += a.Awaited()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		socket.Close()
		return
	}
	for len(a.pending) >= limit {
		a.pending[0].Close()
		a.pending = slices.Delete(a.pending, 0, 1)
	}
	a.pending = append(a.pending, socket)
	a.running.Go(func() {
		defer a.forget(socket)
		a.Attend(socket)
	})
}

// Admit fails for a connection that has had to make way, or if the acceptor has closed.
func (a *Acceptor) Admit(socket net.Conn) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	at := slices.Index(a.pending, socket)
	if a.closed || at < 0 {
		return false
	}
	if a.admitted == nil {
		a.admitted = map[net.Conn]bool{}
	}
	a.pending, a.admitted[socket] = slices.Delete(a.pending, at, at+1), true
	return true
}

func (a *Acceptor) forget(socket net.Conn) {
	socket.Close()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pending = slices.DeleteFunc(a.pending, func(other net.Conn) bool { return other == socket })
	delete(a.admitted, socket)
}

// Close drops every connection, and waits for the commands that have reached a volume.
func (a *Acceptor) Close() error {
	a.mu.Lock()
	a.closed = true
	for _, listener := range a.listeners {
		listener.Close() // its owner may have closed it already
	}
	for _, socket := range a.pending {
		socket.Close()
	}
	for socket := range a.admitted {
		socket.Close()
	}
	a.mu.Unlock()
	a.Wait()
	return nil
}

// Wait returns once there is no connection.
func (a *Acceptor) Wait() { a.running.Wait() }

// Portals lists the addresses that discovery gives an initiator that has reached one: those that
// were configured, each a host or a host and port, or else the listeners'. A listener on all the
// machine's addresses counts only as the one reached, since initiators wait a long time for
// those that they have no route to.
func (a *Acceptor) Portals(configured []string, reached string) (addresses []string) {
	for _, portal := range configured {
		addresses = append(addresses, withPortOf(reached, portal))
	}
	if len(addresses) > 0 {
		return addresses
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	addresses = []string{reached}
	here, _ := netip.ParseAddrPort(reached)
	for _, listener := range a.listeners {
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

// A SessionInfo describes an initiator's session, or an NVMe host's controller.
type SessionInfo struct {
	Initiator     string
	Remote, Local net.Addr
	Since         time.Time
}
