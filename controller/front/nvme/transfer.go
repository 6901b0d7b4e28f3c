package nvme

import (
	"errors"

	"github.com/basalt-storage/basalt/controller/front/transport"
)

func (q *queue) onIO(e *entry) error {
	first := q.first
	if q.first = nil; first != nil && e.fusion() != secondOfPair {
		q.complete(first.id(), fusedMissing, 0)
		first = nil
	}
	if e.fusion() == firstOfPair {
		return q.holdFirstHalf(e)
	}
	if e.isAuthentication() {
		return q.onAdmin(e)
	}
	c := q.newCommand(e)
	if c == nil {
		return violate(outOfSequence, 0, "more than %d commands at once", q.depth)
	}
	c.begin(first, q.in.length)
	if first == nil || c.Failed() {
		q.Admit(c, q.in.length)
	} else {
		q.Admit(c, len(first.data)+q.in.length)
		copy(q.Place(c, len(first.data)), first.data)
		q.Lock()
		c.Received = len(first.data)
		q.Unlock()
	}
	return q.take(c)
}

// newCommand returns nil if the queue is full.
func (q *queue) newCommand(e *entry) *command {
	q.Lock()
	defer q.Unlock()
	if q.InFlight() >= q.depth {
		return nil
	}
	c := q.Spare()
	if c == nil {
		c = new(command)
	}
	*c = command{entry: *e, queue: q}
	q.Enlist(c)
	return c
}

func (q *queue) onData() error {
	h := q.in.header
	id, tag, offset, length := le.Uint16(h[atCommandID:]), le.Uint16(h[atTag:]), le.Uint32(h[atOffset:]), le.Uint32(h[atLength:])
	q.Lock()
	c, found := q.Find(func(c *command) bool { return c.OwedData() && c.tag == tag && c.askedID == id })
	q.Unlock()
	switch {
	case !found:
		return violate(badHeaderField, atTag, "data that was not asked for, with tag %d", tag)
	case int64(length) != int64(q.in.length) || length == 0:
		return violate(badHeaderField, atLength, "%d bytes of data that call themselves %d", q.in.length, length)
	case int64(offset) != int64(c.Received-c.askedFrom) || q.in.length > c.Requested-c.Received:
		return violate(dataOutOfRange, 0, "%d bytes at offset %d, where %d are due at %d", length, offset, c.Requested-c.Received, c.Received-c.askedFrom)
	}
	return q.take(c)
}

// take reads a PDU's data into a command's buffer. If the command has failed, the reader skips it.
func (q *queue) take(c *command) error {
	if place := q.Place(c, q.in.length); place != nil {
		if err := q.in.data(place); errors.Is(err, errDataDigest) {
			c.status = damagedInTransit
		} else if err != nil {
			return err
		}
	}
	q.Took(c, q.in.length)
	return nil
}

// The rest of this file runs with the session's lock held.

// Solicit asks for all of a write's data in one R2T, or for that of the next half of a fused pair.
func (q *queue) Solicit(c *command) {
	length := int(c.dataLength())
	if c.askedID, c.askedFrom = c.id(), c.Requested; c.fused && c.Requested == 0 {
		c.askedID = c.firstID
	}
	q.lastTag++
	c.tag, c.Requested = q.lastTag, c.Requested+length
	h := transferHeader(typeR2T, c.askedID, c.tag, 0, length)
	q.Post(h.message(nil))
}

// Answer sends a command's data, and then its response.
func (q *queue) Answer(c *command) (last bool) {
	if !c.Failed() && c.op.toHost {
		end := min(c.length, c.sent+transport.MaxBatchBytes)
		h := transferHeader(typeDataIn, c.id(), 0, c.sent, end-c.sent)
		if last = end == c.length; last {
			h[atFlags] = flagLast
		}
		if last && q.noFlowControl { // the response would say nothing more
			h[atFlags] |= flagSuccess
			q.Retire(c)
		}
		q.add(&h, c.Bytes()[c.sent:end])
		if c.sent = end; !last || q.noFlowControl {
			return last
		}
	}
	if q.Retire(c); c.keepsTurn {
		q.host.turns.keep(c.turn(), c.held)
	}
	own := c.status
	if c.fused {
		var first status
		first, own = splitStatus(own)
		q.add(new(responseHeader(c.firstID, first, 0)), nil)
	}
	q.add(new(responseHeader(c.id(), own, 0)), nil)
	return true
}

// Retired has nothing to do: a queue's depth is checked against the commands in flight.
func (*queue) Retired(*command) {}
