// Package iscsi is an iSCSI target (RFC 7143) with one connection to a session and error
// recovery level 0: whatever goes wrong, the connection closes and the initiator logs in again.
//
// To read it, start with server.go and login.go, then session.go for the goroutines, task.go
// for a command's life, memory.go for who may hold buffers, and sender.go for the way out.
package iscsi

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/controller/scsi"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// Config describes a target.
type Config struct {
	TargetName string
	// Masking is asked about initiators by their names in lower case.
	Masking scsi.Masking
	// CHAP returns an initiator's credentials, if it has any.
	CHAP func(initiator string) CHAP
	// Buffers holds the data of commands in flight. Other front ends may share it, and a session
	// may hold a quarter of it.
	Buffers *buffer.Pool
	// Portals are what discovery gives out, each a host or a host and port. If there are none,
	// it gives out the listeners' addresses.
	Portals []string
	Log     *slog.Logger
}

// A Server is one target, on any number of listeners.
type Server struct {
	config    Config
	target    *scsi.Target
	allowance allowance
	timeouts  timeouts
	handles   atomic.Uint32
	running   sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	listeners []net.Listener
	guests    []*connection // logging in or discovering, oldest first
	sessions  map[sessionName]*connection
}

type sessionName struct {
	initiator string
	isid      [6]byte
}

// A connection is a socket and what its login settles.
type connection struct {
	server *Server
	socket net.Conn
	in     *reader
	out    batch
	ended  chan struct{} // closed once none of its commands can touch a volume

	name       sessionName
	since      time.Time
	discovery  bool
	parameters parameters
	sequence   sequence
	quota      *semaphore.Weighted // of buffers, shared by the initiator's sessions
}

// NewServer returns a target that is ready to Serve.
func NewServer(config Config) *Server {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	return &Server{
		config:    config,
		target:    scsi.NewTarget(config.Masking),
		allowance: newAllowance(config.Buffers.Limit()),
		timeouts:  defaultTimeouts,
		sessions:  make(map[sessionName]*connection),
	}
}

// Serve accepts connections until the server or the listener is closed, and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	const retryAfter = 100 * time.Millisecond
	if !s.adopt(listener) {
		return listener.Close()
	}
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.welcome(socket)
		case errors.Is(err, net.ErrClosed):
			return nil
		default: // out of descriptors or memory, which passes
			s.config.Log.Warn("iscsi: cannot accept a connection", "error", err)
			time.Sleep(retryAfter)
		}
	}
}

// Close drops every connection, and waits for the commands that have reached a volume.
func (s *Server) Close() error {
	s.mu.Lock()
	s.closed = true
	for _, listener := range s.listeners {
		_ = listener.Close() // its owner may have closed it already
	}
	for _, c := range s.guests {
		c.drop()
	}
	for _, c := range s.sessions {
		c.drop()
	}
	s.mu.Unlock()
	s.running.Wait()
	return nil
}

// A SessionInfo describes a session that is logged in.
type SessionInfo struct {
	Initiator     string
	Remote, Local net.Addr
	Since         time.Time
}

// Sessions lists those that are logged in, in no order.
func (s *Server) Sessions() (all []SessionInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, c := range s.sessions {
		all = append(all, SessionInfo{name.initiator, c.socket.RemoteAddr(), c.socket.LocalAddr(), c.since})
	}
	return all
}

func (s *Server) adopt(listener net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, listener)
	return !s.closed
}

func (s *Server) welcome(socket net.Conn) {
	c := &connection{server: s, socket: socket, in: newReader(socket), ended: make(chan struct{}), parameters: standardParameters}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		c.drop()
		return
	}
	if len(s.guests) == maxGuests {
		s.guests[0].drop()
		s.guests = slices.Delete(s.guests, 0, 1)
	}
	s.guests = append(s.guests, c)
	s.running.Go(c.serve)
}

// establish turns a guest into a session. If the initiator still has one of the same name, that
// is ended first, to its last command: a stale write must not land on top of its own retry.
func (s *Server) establish(c *connection, deadline time.Time) error {
	for {
		old, err := s.register(c)
		if old == nil {
			return err
		}
		old.drop()
		select {
		case <-old.ended:
		case <-time.After(time.Until(deadline)):
			return refuse(statusUnavailable, "the session to be replaced still has commands running")
		}
	}
}

// register records a session, unless another is in its way.
func (s *Server) register(c *connection) (inTheWay *connection, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	guest := slices.Index(s.guests, c)
	if s.closed || guest < 0 {
		return nil, net.ErrClosed
	}
	if old := s.sessions[c.name]; old != nil {
		return old, nil
	}
	siblings := 0
	c.quota = s.allowance.newQuota()
	for name, other := range s.sessions {
		if name.initiator == c.name.initiator {
			c.quota = other.quota
			siblings++
		}
	}
	if len(s.sessions) >= maxSessions || siblings >= maxSessionsPerInitiator {
		return nil, refuse(statusOutOfResources, "too many sessions: the limit is %d, and %d for one initiator",
			maxSessions, maxSessionsPerInitiator)
	}
	s.guests = slices.Delete(s.guests, guest, guest+1)
	s.sessions[c.name], c.since = c, time.Now()
	return nil, nil
}

func (s *Server) forget(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.guests = slices.DeleteFunc(s.guests, func(guest *connection) bool { return guest == c })
	if s.sessions[c.name] == c {
		delete(s.sessions, c.name)
	}
}

// newHandle returns a TSIH, which is never zero. Nothing is looked up by it.
func (s *Server) newHandle() uint16 { return uint16(s.handles.Add(1)%math.MaxUint16) + 1 }

func (c *connection) serve() {
	err := c.logIn()
	if err == nil {
		c.log().Debug("iscsi: logged in", "discovery", c.discovery)
		err = newSession(c).run()
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		c.log().Warn("iscsi: connection closed", "cause", err)
	}
	c.drop()
	c.server.forget(c)
	close(c.ended)
}

// drop closes the socket, from any goroutine. The connection's own then notices and cleans up.
func (c *connection) drop() { _ = c.socket.Close() }

func (c *connection) log() *slog.Logger {
	return c.server.config.Log.With("address", c.socket.RemoteAddr().String(), "initiator", c.name.initiator)
}
