package nvme

import (
	"bytes"
	"time"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
)

// DiscoveryNQN is the name of every discovery subsystem.
const DiscoveryNQN = "nqn.2014-08.org.nvmexpress.discovery"

const (
	fabricsSet         = 0x00
	fabricsConnect     = 0x01
	fabricsGet         = 0x04
	fabricsAuthSend    = 0x05
	fabricsAuthReceive = 0x06

	// Fields of a Connect command,
	atFormat, atConnectQueue, atQueueSize, atAttributes = 40, 42, 44, 46
	// and of its data.
	atControllerID, atSubsystemName, atHostName = 16, 256, 512
	connectSize, nameSize                       = 1024, 256
	// inData marks the place of a bad parameter as being there.
	inData = 1 << 16

	anyController = 0xffff
	version       = 1<<16 | 4<<8
)

func (q *queue) fabrics(e *entry, data []byte) reply {
	switch kind := e[4]; {
	case (kind == fabricsConnect) != (q.controller == nil):
		return reply{status: commandOutOfOrder}
	case kind == fabricsConnect:
		return q.connect(e, data)
	case kind == fabricsGet, kind == fabricsSet:
		return q.controller.property(e, kind == fabricsSet)
	case e.isAuthentication() && !q.controller.isDiscovery():
		return q.authenticate(e, data)
	}
	return reply{status: badOpcode}
}

func nameAt(data []byte, at int) string {
	name, _, _ := bytes.Cut(data[at:][:nameSize], []byte{0})
	return string(name)
}

func badParameterAt(place uint64) reply { return reply{status: badParameter, result: place} }

// An applicant is what a Connect command asks for.
type applicant struct {
	subsystem, hostName string
	hostID              [16]byte
	identity            uint64 // the masking's
	secrets             dhchap.Secrets
	controller, queue   uint16
	depth               int
	noFlowControl       bool
	keepAlive           time.Duration
}

func (q *queue) connect(e *entry, data []byte) reply {
	const noFlowControl = 1 << 2
	s, depth := q.server, int(le.Uint16(e[atQueueSize:]))+1
	switch status := e.checkData(connectSize, connectSize, len(data), false); {
	case status != success:
		return reply{status: status}
	case !e.inCapsule():
		return reply{status: badDescriptorType}
	case le.Uint16(e[atFormat:]) != 0:
		return reply{status: incompatibleFormat}
	case depth < 2 || depth > queueDepth:
		return badParameterAt(atQueueSize)
	}
	a := &applicant{
		subsystem: nameAt(data, atSubsystemName), hostName: nameAt(data, atHostName), hostID: [16]byte(data),
		controller: le.Uint16(data[atControllerID:]), queue: le.Uint16(e[atConnectQueue:]), depth: depth,
		noFlowControl: e[atAttributes]&noFlowControl != 0, keepAlive: time.Duration(e.word(12)) * time.Millisecond,
	}
	a.identity, a.secrets = s.config.Masking.Host(a.hostName), s.config.Secrets(a.hostName)
	switch {
	case a.queue == 0 && a.controller != anyController:
		return badParameterAt(inData | atControllerID)
	case a.subsystem == s.config.NQN && !a.secrets.Host.IsZero():
		return q.demandProof(a)
	}
	return q.enter(a)
}

// enter makes the queue a part of a controller.
func (q *queue) enter(a *applicant) reply {
	find := q.joinController
	if a.queue == 0 {
		find = q.newController
	}
	c, r := find(a)
	if c == nil {
		return r
	}
	q.become(a, c)
	_ = q.socket.SetReadDeadline(time.Time{}) // the admin queue's timer does for all
	if c.heard(); a.queue == 0 && !c.isDiscovery() {
		c.noticeChanges()
		q.Go(c.watchNamespaces)
	}
	return reply{result: uint64(c.id)}
}

func (q *queue) become(a *applicant, c *controller) {
	q.Lock()
	defer q.Unlock()
	q.controller, q.id, q.depth, q.noFlowControl = c, a.queue, a.depth, a.noFlowControl
}

// newController lets anyone discover, and shows a stranger nothing there.
func (q *queue) newController(a *applicant) (*controller, reply) {
	s := q.server
	c := &controller{
		server: s, admin: q, id: q.auth.promised, hostName: a.hostName, hostID: a.hostID, identity: a.identity,
		granted: 1, queues: map[uint16]*queue{},
	}
	c.keepAlive.Store(int64(a.keepAlive))
	switch {
	case a.subsystem == DiscoveryNQN:
		c.id = 1
	case a.subsystem != s.config.NQN:
		return nil, badParameterAt(inData | atSubsystemName)
	case c.identity == 0:
		s.config.Log.Info("nvme: refused a name that no host has", "nqn", c.hostName, "address", q.socket.RemoteAddr().String())
		return nil, reply{status: unknownHost}
	case !s.register(c, c.hostName):
		return nil, reply{status: controllerBusy}
	}
	return c, reply{}
}

// joinController compares identities too, since a name that has left its host has left that host's secret.
func (q *queue) joinController(a *applicant) (*controller, reply) {
	s := q.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.controllers[a.controller]
	if c == nil || c.hostName != a.hostName || c.hostID != a.hostID || c.identity != a.identity || s.config.NQN != a.subsystem {
		return nil, badParameterAt(inData | atControllerID)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case int(a.queue) > c.granted:
		return nil, badParameterAt(atConnectQueue)
	case c.state&stateReady == 0 || c.queues[a.queue] != nil:
		return nil, reply{status: commandOutOfOrder}
	case !s.admit(q, c.host):
		return nil, reply{status: controllerBusy}
	}
	c.queues[a.queue] = q
	return c, reply{}
}

// property reads or writes one of the registers that a controller on PCIe would have.
func (c *controller) property(e *entry, set bool) reply {
	const (
		atCapabilities, atVersion, atConfiguration, atState = 0x00, 0x08, 0x14, 0x1c

		contiguousQueues, halfSecondsToBeReady, nvmCommands = 1 << 16, 30 << 24, 1 << 37
	)
	offset, wide := e.word(11), e[40]&7 != 0
	if wide != (offset == atCapabilities) || set && offset != atConfiguration {
		return reply{status: badField}
	}
	if set {
		c.configure(e.word(12))
		return reply{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch offset {
	case atCapabilities:
		return reply{result: (queueDepth - 1) | contiguousQueues | halfSecondsToBeReady | nvmCommands}
	case atVersion:
		return reply{result: version}
	case atConfiguration:
		return reply{result: uint64(c.configuration)}
	case atState:
		return reply{result: uint64(c.state)}
	}
	return reply{status: badField}
}
