// Package nvme is an NVMe subsystem over TCP (NVMe 1.4), with a discovery controller on the same port.
//
// Each connection is one queue. A host's first makes a controller, and is its admin queue; the
// rest carry I/O. To read the package, start with queue.go and fabrics.go, then io.go for the
// commands that reach a volume and admin.go for those that do not. Package transport moves them.
// A host that has a secret must first get past authentication.go.
package nvme

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/front/transport"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// Config describes a subsystem.
type Config struct {
	NQN string
	// Serial and Firmware are cut to 20 and 8 characters.
	Serial, Firmware string
	Masking          block.Masking
	// Secrets returns a host's, if it has any.
	Secrets func(nqn string) dhchap.Secrets
	// Changed returns a channel that is closed when what Masking says, or any volume's Info, may next have changed.
	Changed func() <-chan struct{}
	Health  func() Health
	// Buffers holds the data of commands in flight. Other front ends may share it.
	Buffers *buffer.Pool
	// Portals are what discovery gives out, each a host or a host and port. If there are none,
	// it gives out the listeners' addresses.
	Portals []string
	Log     *slog.Logger
}

// Health is the array's, for the health log.
type Health struct {
	Degraded, ReadOnly                   bool
	Reads, Writes, ReadBytes, WriteBytes int64
}

// A Server is one subsystem, on any number of listeners.
type Server struct {
	transport.Acceptor
	config    Config
	allowance *transport.Allowance
	scratch   *block.Scratch
	timeouts  timeouts
	maxQueues int

	authenticator *dhchap.Authenticator
	// Queues that are in have lanes of their own, so that strangers cannot hold them up.
	lanesForApplicants, lanesForHosts lanes

	mu          sync.Mutex
	controllers map[uint16]*controller // but for discovery's
	hosts       map[string]*host       // by NQN, while they have queues
	promised    map[uint16]bool        // ids, to admin queues that are authenticating
	queues      int
	lastID      uint16
}

// A host is what one NQN's queues share.
//
// A host that loses a queue sends its commands again by another, at once. One that is still at
// work here must not land on top of its own retry, or of a later write. So from the moment that
// we notice until the old queue has drained, the host's changes wait.
type host struct {
	name  string
	quota *transport.Quota
	turns turns
	// drained is nil unless a queue is draining.
	drained atomic.Pointer[chan struct{}]

	// The server's lock guards these.
	controllers, queues, draining int
}

// NewServer returns a subsystem that is ready to Serve.
func NewServer(config Config) *Server {
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		config: config, allowance: transport.NewAllowance(config.Buffers, capsuleParts, maxInCapsule),
		scratch: block.NewScratch(), timeouts: defaultTimeouts,
		maxQueues:   int(min(maxQueues, max(config.Buffers.Limit(), transport.MinBufferLimit)/queueCost)),
		controllers: map[uint16]*controller{}, hosts: map[string]*host{}, promised: map[uint16]bool{},
		authenticator: dhchap.NewAuthenticator(config.NQN), lanesForApplicants: newLanes(), lanesForHosts: newLanes(),
		lastID: rand.N[uint16](maxControllerID), // Linux refuses an id that it remembers from before a restart
	}
	s.allowance.Whole = true
	s.Attend, s.Awaited, s.Log = s.attend, s.awaited, config.Log
	return s
}

// Controllers lists those that hosts have, in no order.
func (s *Server) Controllers() (all []transport.SessionInfo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.controllers {
		socket := c.admin.socket
		all = append(all, transport.SessionInfo{Initiator: c.host.name, Remote: socket.RemoteAddr(), Local: socket.LocalAddr(), Since: c.since})
	}
	return all
}

// register gives a new controller its host, and its id unless it has been promised one.
func (s *Server) register(c *controller, hostName string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.hosts[hostName]
	if h == nil {
		h = &host{name: hostName, quota: s.allowance.NewQuota()}
	}
	if h.controllers >= maxHostControllers || !s.admit(c.admin, h) {
		return false
	}
	if c.id == 0 {
		c.id = s.nextID()
	}
	h.controllers++
	c.host, c.since, s.controllers[c.id] = h, time.Now(), c
	return true
}

// nextID runs with the lock held.
func (s *Server) nextID() uint16 {
	for {
		if s.lastID = s.lastID%maxControllerID + 1; s.controllers[s.lastID] == nil && !s.promised[s.lastID] {
			return s.lastID
		}
	}
}

func (s *Server) promiseID() uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := s.nextID()
	s.promised[id] = true
	return id
}

func (s *Server) forgetPromise(id uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.promised, id)
}

// admit runs with the lock held.
func (s *Server) admit(q *queue, h *host) bool {
	if s.queues >= s.maxQueues || !s.Admit(q.socket) {
		return false
	}
	s.queues++
	h.queues++
	s.hosts[h.name], q.host, q.Quota = h, h, h.quota
	return true
}

// grant is how many I/O queues a controller may have of those that it asks for. It counts the grants to
// others, and not only their connections, since after a restart all hosts ask before any has connected.
func (s *Server) grant(c *controller, asked int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	spare := s.maxQueues / 2
	for _, other := range s.controllers {
		if other != c {
			spare -= other.allotted
		}
	}
	if c.allotted = min(asked, maxIOQueues, max(usualIOQueues, spare/4)); s.queues > s.maxQueues/2 {
		c.allotted = 1
	}
	return c.allotted
}

// awaited counts the I/O queues that have been granted and are not in yet. Linux opens all of a
// controller's connections first, and only then connects and authenticates them, one by one.
func (s *Server) awaited() (count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.controllers {
		c.mu.Lock()
		count += max(0, c.allotted-len(c.queues))
		c.mu.Unlock()
	}
	return min(count, s.maxQueues-s.queues)
}

// retire ends a queue that was let in, and holds back its host's changes until that is done.
func (s *Server) retire(q *queue, end func()) {
	h := q.host
	s.mu.Lock()
	if h.draining++; h.draining == 1 {
		h.drained.Store(new(make(chan struct{})))
	}
	if c := q.controller; q == c.admin {
		delete(s.controllers, c.id)
		h.controllers--
	}
	s.mu.Unlock()

	end()

	s.mu.Lock()
	defer s.mu.Unlock()
	if h.draining--; h.draining == 0 {
		close(*h.drained.Swap(nil))
	}
	s.queues--
	if h.queues--; h.queues == 0 {
		delete(s.hosts, h.name)
	}
}
