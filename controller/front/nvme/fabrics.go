package nvme

import (
	"bytes"
	"time"
)

// DiscoveryNQN is the name of every discovery subsystem.
const DiscoveryNQN = "nqn.2014-08.org.nvmexpress.discovery"

const (
	fabricsSet     = 0x00
	fabricsConnect = 0x01
	fabricsGet     = 0x04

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
	}
	return reply{status: badOpcode}
}

func nameAt(data []byte, at int) string {
	name, _, _ := bytes.Cut(data[at:][:nameSize], []byte{0})
	return string(name)
}

func badParameterAt(place uint64) reply { return reply{status: badParameter, result: place} }

func (q *queue) connect(e *entry, data []byte) (r reply) {
	const noFlowControl = 1 << 2
	id, depth := le.Uint16(e[atConnectQueue:]), int(le.Uint16(e[atQueueSize:]))+1
	switch s := e.checkData(connectSize, connectSize, len(data), false); {
	case s != success:
		return reply{status: s}
	case !e.inCapsule():
		return reply{status: badDescriptorType}
	case le.Uint16(e[atFormat:]) != 0:
		return reply{status: incompatibleFormat}
	case depth < 2 || depth > queueDepth:
		return badParameterAt(atQueueSize)
	}
	var c *controller
	if id == 0 {
		c, r = q.newController(e, data)
	} else {
		c, r = q.joinController(id, data)
	}
	if c == nil {
		return r
	}
	q.Lock()
	q.controller, q.id, q.depth, q.noFlowControl = c, id, depth, e[atAttributes]&noFlowControl != 0
	q.Unlock()
	_ = q.socket.SetReadDeadline(time.Time{}) // the admin queue's timer does for all
	if c.heard(); id == 0 && !c.isDiscovery() {
		c.noticeChanges()
		q.Go(c.watchNamespaces)
	}
	return reply{result: uint64(c.id)}
}

// newController lets anyone discover, and shows a stranger nothing there.
func (q *queue) newController(e *entry, data []byte) (*controller, reply) {
	s := q.server
	c := &controller{server: s, admin: q, hostName: nameAt(data, atHostName), hostID: [16]byte(data), granted: 1, queues: map[uint16]*queue{}}
	c.keepAlive.Store(int64(time.Duration(e.word(12)) * time.Millisecond))
	c.identity = s.config.Masking.Host(c.hostName)
	switch subsystem := nameAt(data, atSubsystemName); {
	case le.Uint16(data[atControllerID:]) != anyController:
		return nil, badParameterAt(inData | atControllerID)
	case subsystem == DiscoveryNQN:
		c.id = 1
	case subsystem != s.config.NQN:
		return nil, badParameterAt(inData | atSubsystemName)
	case c.identity == 0:
		s.config.Log.Info("nvme: refused a name that no host has", "nqn", c.hostName, "address", q.socket.RemoteAddr().String())
		return nil, reply{status: unknownHost}
	case !s.register(c, c.hostName):
		return nil, reply{status: controllerBusy}
	}
	return c, reply{}
}

func (q *queue) joinController(id uint16, data []byte) (*controller, reply) {
	s := q.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.controllers[le.Uint16(data[atControllerID:])]
	if c == nil || c.hostName != nameAt(data, atHostName) || c.hostID != [16]byte(data) || s.config.NQN != nameAt(data, atSubsystemName) {
		return nil, badParameterAt(inData | atControllerID)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case int(id) > c.granted:
		return nil, badParameterAt(atConnectQueue)
	case c.state&stateReady == 0 || c.queues[id] != nil:
		return nil, reply{status: commandOutOfOrder}
	case !s.admit(q, c.host):
		return nil, reply{status: controllerBusy}
	}
	c.queues[id] = q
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
