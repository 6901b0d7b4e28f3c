package nvme

import (
	"errors"
	"time"
)

const (
	opGetLog       = 0x02
	opIdentify     = 0x06
	opAbort        = 0x08
	opSetFeatures  = 0x09
	opGetFeatures  = 0x0a
	opEventRequest = 0x0c
	opKeepAlive    = 0x18
)

// A reply is what an admin command comes to.
type reply struct {
	status status
	result uint64
	data   []byte
	later  bool // it is held, and completed by an event
}

func (q *queue) onAdmin(e *entry) error {
	data, r := make([]byte, q.in.length), reply{status: damagedInTransit}
	var err error
	if len(data) > 0 {
		err = q.in.data(data)
	}
	if err == nil {
		r = q.administer(e, data)
	} else if !errors.Is(err, errDataDigest) {
		return err
	}
	if r.data != nil {
		if r.status = e.checkData(len(r.data), len(r.data), 0, true); r.status == success {
			h := transferHeader(typeDataIn, e.id(), 0, 0, len(r.data))
			h[atFlags] = flagLast
			q.Reply(h.message(r.data))
		}
	}
	if !r.later {
		q.complete(e.id(), r.status, r.result)
	}
	if e.opcode() == opGetLog && q.controller != nil {
		q.controller.tellAgain()
	}
	return nil
}

func (q *queue) administer(e *entry, data []byte) reply {
	const notAborted = 1
	c := q.controller
	if c != nil {
		defer c.heard()
	}
	switch {
	case q.auth.applicant != nil && e.isAuthentication():
		return q.authenticate(e, data)
	case q.auth.applicant != nil:
		return reply{status: authenticationRequired}
	case e.fusion() != 0:
		return reply{status: badField}
	case e.opcode() == opFabrics:
		return q.fabrics(e, data)
	case c == nil || !c.ready():
		return reply{status: commandOutOfOrder}
	}
	switch e.opcode() {
	case opIdentify:
		return c.identify(e)
	case opGetLog:
		return c.readLog(e)
	case opGetFeatures:
		return c.getFeature(e)
	case opSetFeatures:
		return c.setFeature(e, data)
	case opEventRequest:
		return c.holdEventRequest(e.id())
	case opKeepAlive:
		return reply{}
	case opAbort: // it is only ever a request, and commands end soon by themselves
		return reply{result: notAborted}
	}
	return reply{status: badOpcode}
}

const (
	featureArbitration = 0x01
	featurePower       = 0x02
	featureTemperature = 0x04
	featureRecovery    = 0x05
	featureWriteCache  = 0x06
	featureQueues      = 0x07
	featureAtomicity   = 0x0a
	featureEvents      = 0x0b
	featureKeepAlive   = 0x0f
	featureBehaviour   = 0x16

	behaviourSize = 512
)

// fixedFeatures cannot be set. Whether a volume has a write cache is for the array's administrator to say.
var fixedFeatures = map[byte]uint64{
	featureArbitration: 0, featurePower: 0, featureTemperature: 0, featureRecovery: 0, featureWriteCache: 1, featureAtomicity: 0,
}

func (c *controller) getFeature(e *entry) reply {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch id := byte(e.word(10)); id {
	case featureQueues:
		return c.queueCounts()
	case featureEvents:
		return reply{result: uint64(c.events.wanted)}
	case featureKeepAlive:
		return reply{result: uint64(time.Duration(c.keepAlive.Load()).Milliseconds())}
	case featureBehaviour:
		data := make([]byte, behaviourSize)
		data[0] = bit(c.takesDelays.Load(), 1)
		return reply{data: data}
	default:
		if value, fixed := fixedFeatures[id]; fixed {
			return reply{result: value}
		}
	}
	return reply{status: badField}
}

// queueCounts has those of submission and completion, each less one.
func (c *controller) queueCounts() reply { return reply{result: uint64(c.granted-1) * (1<<16 + 1)} }

func (c *controller) setFeature(e *entry, data []byte) reply {
	const save = 1 << 31
	id, value := byte(e.word(10)), e.word(11)
	_, fixed := fixedFeatures[id]
	switch {
	case e.word(10)&save != 0:
		return reply{status: notSaveable}
	case fixed:
		return reply{status: notChangeable}
	case id == featureQueues && !c.isDiscovery():
		return c.askForQueues(int(min(uint16(value), uint16(value>>16))) + 1)
	case id == featureEvents:
		c.wantEvents(value)
	case id == featureKeepAlive:
		c.keepAlive.Store(int64(time.Duration(value) * time.Millisecond))
	case id == featureBehaviour && len(data) == behaviourSize:
		c.takesDelays.Store(data[0] == 1)
	default:
		return reply{status: badField}
	}
	return reply{}
}

func (c *controller) askForQueues(count int) reply {
	granted := c.server.grant(c, count)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queues) > 0 {
		return reply{status: commandOutOfOrder}
	}
	c.granted = granted
	return c.queueCounts()
}

func bit(on bool, value byte) byte {
	if on {
		return value
	}
	return 0
}
