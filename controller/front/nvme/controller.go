package nvme

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// A controller is one path from a host. It lives as long as its admin queue.
type controller struct {
	server   *Server
	admin    *queue
	id       uint16
	hostName string
	hostID   [16]byte
	host     *host  // nil for discovery
	identity uint64 // the masking's, of the host
	since    time.Time
	allotted int // granted, as the server sees it under its own lock

	keepAlive   atomic.Int64 // a time.Duration; zero for none
	takesDelays atomic.Bool  // the host understands a status that is delayed
	isNew       atomic.Bool  // the host has made it anew, and not merely reconnected
	losses      sync.Map     // by WWN, each a *loss

	mu            sync.Mutex // is taken before a session's lock, and after the server's
	configuration uint32     // the CC register
	state         uint32     // CSTS
	granted       int
	queues        map[uint16]*queue // of I/O
	events        events
}

// Bits of the registers.
const (
	configurationEnable   = 1 << 0
	configurationShutdown = 3 << 14

	stateReady    = 1 << 0
	stateFatal    = 1 << 1
	stateShutDown = 2 << 2
)

func (c *controller) isDiscovery() bool { return c.host == nil }

func (c *controller) devices() map[uint16]block.Device {
	if c.isDiscovery() {
		return nil
	}
	return block.UnitsOf(c.server.config.Masking, c.hostName, c.identity)
}

func (c *controller) device(namespace uint32) block.Device {
	if namespace > MaxNamespace {
		return nil
	}
	return c.devices()[uint16(namespace)]
}

func (c *controller) ready() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state&stateReady != 0
}

// heard restarts the keep-alive timer, which is the admin queue's deadline.
func (c *controller) heard() {
	var deadline time.Time
	if limit := time.Duration(c.keepAlive.Load()); limit > 0 {
		deadline = time.Now().Add(limit + c.server.timeouts.grace)
	} else if c.isDiscovery() {
		deadline = time.Now().Add(c.server.timeouts.discovery)
	}
	_ = c.admin.socket.SetReadDeadline(deadline) // it fails only once closed
}

// configure is a write to CC.
func (c *controller) configure(value uint32) {
	var failed uint32
	if value&configurationShutdown != 0 {
		for _, d := range c.devices() {
			if info := d.Info(); info.WriteBack && !info.ReadOnly && d.Flush() != nil {
				failed = stateFatal
			}
		}
	}
	c.mu.Lock()
	if c.configuration = value; value&configurationShutdown != 0 {
		c.state |= stateShutDown | failed
	} else if value&configurationEnable != 0 {
		c.state = stateReady
	}
	if c.mu.Unlock(); value&configurationEnable == 0 {
		c.reset()
	}
}

// reset ends the I/O queues, and returns once each of them holds back the host's changes.
func (c *controller) reset() {
	c.mu.Lock()
	queues := slices.Collect(maps.Values(c.queues))
	c.state, c.events.requests, c.events.told = 0, nil, false // a notice may have gone with the reset
	c.mu.Unlock()
	for _, q := range queues {
		q.Cut()
	}
	for _, q := range queues {
		<-q.ending
	}
}

// leave forgets a queue that has ended. The admin queue takes the others with it.
func (c *controller) leave(q *queue) {
	if q == c.admin {
		c.reset()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.queues, q.id)
}
