// Package memcached serves an items.Store in memcached's text, meta and binary protocols.
//
// To read it, start with server.go, then connection.go for the way in, replies.go for the way
// out, and memory.go for who may hold buffers. operations.go has what the commands do, and
// text.go, meta.go and binary.go how each protocol spells them.
package memcached

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/basalt-storage/basalt/datapath/items"
)

// Config describes a server.
type Config struct {
	Store     *items.Store
	Resources *Resources
	Policy    Policy
	// Now is the store's clock, and time.Now if it is nil.
	Now func() time.Time
	Log *slog.Logger
}

// A Policy is what can be changed while a server runs.
type Policy struct {
	// Allow is the ranges from which clients may connect. If there are none, any may.
	Allow []netip.Prefix
	// Login is nil if clients need none. It must be comparable.
	Login Login
	// DirectTransfer is "always", "never" or "auto", which is for long values.
	DirectTransfer string
	// Size is only for stats to report.
	Size int64
}

// A Login checks credentials.
type Login interface {
	Admits(user, password []byte) bool
}

func (p *Policy) allows(client netip.Addr) bool {
	return len(p.Allow) == 0 || slices.ContainsFunc(p.Allow, func(r netip.Prefix) bool { return r.Contains(client) })
}

// A Server is one cache's endpoint.
type Server struct {
	config   Config
	policy   atomic.Pointer[Policy]
	timeouts timeouts
	started  time.Time
	tally    tally
	warnings rate.Sometimes
	running  sync.WaitGroup

	mu          sync.Mutex
	closed      bool
	listeners   []net.Listener
	connections map[*connection]struct{}
}

// NewServer returns a server that is ready to Serve.
func NewServer(config Config) *Server {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Server{config: config, timeouts: defaultTimeouts, started: time.Now(), connections: map[*connection]struct{}{}}
	s.warnings.First, s.warnings.Interval = 10, 10*time.Second
	s.policy.Store(&config.Policy)
	return s
}

// Serve accepts connections in the background, until the listener or the server is closed.
func (s *Server) Serve(listener net.Listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = listener.Close()
		return
	}
	s.listeners = append(s.listeners, listener)
	s.running.Go(func() {
		s.accept(listener)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.listeners = slices.DeleteFunc(s.listeners, func(other net.Listener) bool { return other == listener })
	})
}

func (s *Server) accept(listener net.Listener) {
	const retryAfter = 100 * time.Millisecond
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.welcome(socket)
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of descriptors or memory, which passes
			s.warn("cannot accept a connection", "error", err)
			time.Sleep(retryAfter)
		}
	}
}

// SetPolicy also drops the connections that it bars, and all of them if the login has changed.
func (s *Server) SetPolicy(policy Policy) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.policy.Swap(&policy)
	for c := range s.connections {
		if policy.Login != old.Login || !policy.allows(c.client) {
			s.drop(c)
		}
	}
}

// Close drops every connection, and waits for the commands that have reached the store.
func (s *Server) Close() {
	s.mu.Lock()
	s.closed = true
	for _, listener := range s.listeners {
		_ = listener.Close() // its owner may have closed it already
	}
	for c := range s.connections {
		s.drop(c)
	}
	s.mu.Unlock()
	s.running.Wait()
}

// drop requires s.mu. Closing a socket waits for the command in hand, so that is done on the side.
func (s *Server) drop(c *connection) {
	c.dropped.Store(true)
	s.running.Go(func() { _ = c.socket.Close() })
}

func (s *Server) welcome(socket net.Conn) {
	c, err := newConnection(s, socket)
	if err == nil {
		err = s.admit(c)
	}
	if err == nil {
		return
	}
	if errors.Is(err, errTooMany) {
		_, _ = io.WriteString(socket, "ERROR Too many open connections\r\n") // a new socket has room
	}
	s.tally.any()[rejectedConnections].Add(1)
	s.warn("connection refused", "address", socket.RemoteAddr(), "cause", err)
	_ = socket.Close()
}

var (
	errTooMany = errors.New("the caches have all the connections that they may")
	errBarred  = errors.New("the address is not in a range that the cache allows")
)

func (s *Server) admit(c *connection) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	policy := s.policy.Load()
	switch {
	case s.closed:
		return net.ErrClosed
	case !policy.allows(c.client):
		return errBarred
	case !s.config.Resources.places.TryAcquire(1):
		return errTooMany
	}
	c.login = policy.Login
	c.count(totalConnections)
	s.connections[c] = struct{}{}
	s.running.Go(func() { s.farewell(c, c.serve()) })
	return nil
}

func (s *Server) farewell(c *connection, cause error) {
	s.mu.Lock()
	delete(s.connections, c)
	s.mu.Unlock()
	s.config.Resources.places.Release(1)
	_ = c.socket.Close()
	ordinary := []error{io.EOF, net.ErrClosed, syscall.ECONNRESET, syscall.EPIPE}
	if !slices.ContainsFunc(ordinary, func(err error) bool { return errors.Is(cause, err) }) {
		s.warn("connection closed", "address", c.socket.RemoteAddr(), "cause", cause)
	}
}

// warn logs at a bounded rate, since clients can cause warnings at will.
func (s *Server) warn(message string, args ...any) {
	s.warnings.Do(func() { s.config.Log.Warn("memcached: "+message, args...) })
}
