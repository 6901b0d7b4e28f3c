// Package iscsi is an iSCSI target (RFC 7143) with one connection to a session and error
// recovery level 0: whatever goes wrong, the connection closes and the initiator logs in again.
//
// To read it, start with server.go and login.go, then session.go for the PDUs that arrive and
// answer.go for those that leave. Package transport moves the commands between them.
package iscsi

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// Config describes a target.
type Config struct {
	TargetName string
	// Masking is asked about initiators by their names in lower case.
	Masking block.Masking
	// CHAP returns an initiator's credentials, if it has any.
	CHAP func(initiator string) CHAP
	// Gauge says how full the array is. Without one, hosts are never warned.
	Gauge *block.Gauge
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
	transport.Acceptor
	config    Config
	target    *scsi.Target
	allowance *transport.Allowance
	timeouts  timeouts
	handles   atomic.Uint32
	takeovers takeovers

	mu       sync.Mutex
	sessions map[sessionName]*connection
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
	over   atomic.Bool   // its session has stopped reading, or has been told to

	name       sessionName
	since      time.Time
	discovery  bool
	parameters parameters
	sequence   sequence
	quota      *transport.Quota // of buffers, shared by the initiator's sessions
}

// NewServer returns a target that is ready to Serve.
func NewServer(config Config) *Server {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		config:    config,
		target:    scsi.NewTarget(config.Masking),
		allowance: transport.NewAllowance(config.Buffers, 1, maxFirstBurst),
		timeouts:  defaultTimeouts,
		sessions:  make(map[sessionName]*connection),
	}
	s.target.Gauge = cmp.Or(config.Gauge, s.target.Gauge)
	s.Attend, s.Log = s.attend, config.Log
	return s
}

// Sessions lists those that are logged in, in no order.
func (s *Server) Sessions() (all []transport.SessionInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, c := range s.sessions {
		all = append(all, transport.SessionInfo{Initiator: name.initiator, Remote: c.socket.RemoteAddr(), Local: c.socket.LocalAddr(), Since: c.since})
	}
	return all
}

// establish turns a pending connection into a session. If the initiator still has one of the same name, that
// is ended first, to its last command: a stale write must not land on top of its own retry.
func (s *Server) establish(c *connection, deadline time.Time) error {
	for {
		old, err := s.register(c)
		if old == nil {
			return err
		}
		if !old.over.Swap(true) {
			s.noteTakeover(old, c)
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
	if old := s.sessions[c.name]; old != nil {
		return old, nil
	}
	siblings := 0
	c.quota = s.allowance.NewQuota()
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
	if !s.Admit(c.socket) {
		return nil, net.ErrClosed
	}
	s.sessions[c.name], c.since = c, time.Now()
	return nil, nil
}

func (s *Server) forget(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions[c.name] == c {
		delete(s.sessions, c.name)
	}
}

// newHandle returns a TSIH, which is never zero. Nothing is looked up by it.
func (s *Server) newHandle() uint16 { return uint16(s.handles.Add(1)%math.MaxUint16) + 1 }

func (s *Server) attend(socket net.Conn) {
	c := &connection{server: s, socket: socket, in: newReader(socket), ended: make(chan struct{}), parameters: standardParameters}
	err := c.logIn()
	if err == nil {
		c.log().Debug("iscsi: logged in", "discovery", c.discovery)
		err = c.run()
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		c.log().Warn("iscsi: connection closed", "cause", err)
	}
	c.drop()
	s.forget(c)
	close(c.ended)
}

// drop closes the socket, from any goroutine. The connection's own then notices and cleans up.
func (c *connection) drop() { _ = c.socket.Close() }

func (c *connection) log() *slog.Logger {
	return c.server.config.Log.With("address", c.socket.RemoteAddr().String(), "initiator", c.name.initiator)
}
