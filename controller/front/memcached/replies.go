package memcached

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

// replies is a batch that is yet to be sent. Long values are not copied into it. Any number may be
// borrowed from the lookahead, and then one may be attached, where it was read or in a conduit.
type replies struct {
	out []byte
	// parts go before out[parted:]. They are pieces of out, and the values that were borrowed.
	parts      [][]byte
	parted     int
	attached   []byte
	conduit    *itemlog.Conduit
	attachedAt int // in out

	// unsynced says that some reply may acknowledge a change.
	unsynced bool
	// broken says that nothing more may be sent.
	broken bool
}

var errOverwritten = errors.New("an item was replaced, and its space reused, while a slow client was reading it")

func (r *replies) text(s string)   { r.out = append(r.out, s...) }
func (r *replies) bytes(p []byte)  { r.out = append(r.out, p...) }
func (r *replies) number(n uint64) { r.out = strconv.AppendUint(r.out, n, 10) }
func (r *replies) line(s string)   { r.out = append(append(r.out, s...), "\r\n"...) }

// value adds bytes that stay as they are until settle. If they are long, they are part of the connection's item.
func (c *connection) value(p []byte) {
	const ending = len("\r\nEND\r\n")
	switch {
	case len(p) >= minBorrowed && c.ahead.holds(p):
		c.parts, c.parted = append(c.parts, c.out[c.parted:], p), len(c.out)
	case len(p)+ending <= cap(c.out)-len(c.out):
		c.bytes(p)
	default:
		c.attached, c.attachedAt = p, len(c.out)
	}
}

// settle makes room for one more reply, and lets go of the last item.
func (c *connection) settle() {
	if c.attached != nil || c.conduit != nil || cap(c.out)-len(c.out) < replyRoom {
		c.flush()
	}
	release(&c.record)
}

// flush sends the batch once its changes are safe, and reports whether there was anything in it.
func (c *connection) flush() bool {
	if c.unsynced && !c.broken {
		if err := c.store.Sync(); err != nil {
			c.breakOff(fmt.Errorf("changes cannot be made durable: %w", err))
		}
	}
	if c.attached == nil && c.conduit == nil {
		c.attachedAt = len(c.out)
	}
	length := len(c.out) + len(c.attached)
	for i := 1; i < len(c.parts); i += 2 {
		length += len(c.parts[i])
	}
	c.counts[bytesWritten].Add(int64(length))
	c.parts = append(c.parts, c.out[c.parted:c.attachedAt], c.attached, c.out[c.attachedAt:])
	if last := len(c.parts) - 1; c.conduit != nil {
		c.sendWithConduit(c.parts[:last], c.parts[last])
	} else if length > 0 && !c.broken {
		c.send(c.parts)
	}
	clear(c.parts)
	c.replies = replies{out: c.out[:0], parts: c.parts[:0], broken: c.broken}
	release(&c.record)
	return length > 0
}

// send takes the attached value as its last part but one.
func (c *connection) send(parts [][]byte) {
	if offer(c.fd, parts) {
		return
	}
	c.armWrite()
	if value := len(parts) - 2; c.record != nil && len(parts[value]) > 0 {
		c.sendWithoutRecord(parts[:value], parts[value])
		parts = parts[value+1:]
	}
	release(&c.record)
	c.write(parts...)
}

func (c *connection) sendWithConduit(before [][]byte, after []byte) {
	c.armWrite()
	if c.write(before...); !c.broken {
		c.breakOff(c.conduit.Send(c.raw))
	}
	c.shared.returnConduit(c.conduit)
	if rest := [][]byte{after}; !c.broken && !offer(c.fd, rest) {
		c.write(rest...)
	}
}

func (c *connection) write(parts ...[]byte) {
	for _, part := range parts {
		if len(part) > 0 && !c.broken {
			_, err := c.socket.Write(part)
			c.breakOff(err)
		}
	}
}

// sendWithoutRecord gives back the buffer that a value is in, which others may be waiting for, and then waits for the client.
func (c *connection) sendWithoutRecord(before [][]byte, value []byte) {
	if spare := c.shared.spare.TryGet(len(value)); spare != nil {
		defer spare.Release()
		copy(spare.Bytes, value)
		release(&c.record)
		c.write(before...)
		c.write(spare.Bytes)
		return
	}
	reply := c.item.Reply
	if &value[len(value)-1] != &reply[len(reply)-1] {
		reply = reply[:len(reply)-len("\r\n")]
	}
	rest := remainder{c.item.Origin, len(c.item.Reply), len(reply) - len(value), len(reply), base.Checksum(0, c.item.Reply)}
	release(&c.record)
	if c.write(before...); !c.broken {
		c.breakOff(c.raw.Write(func(uintptr) bool { return c.offerAgain(&rest) }))
	}
}

// A remainder is the bytes from and to of an item's Reply, which has the given length and checksum.
type remainder struct {
	origin           items.Origin
	length, from, to int
	sum              uint32
}

// offerAgain reports false if the socket must be waited for.
func (c *connection) offerAgain(r *remainder) bool {
	defer release(&c.record)
	reply := c.store.Reread(r.origin, c.room)
	if len(reply) != r.length || base.Checksum(0, reply) != r.sum {
		c.breakOff(errOverwritten)
		return true
	}
	n, err := transmit(c.fd, [][]byte{reply[r.from:r.to]})
	r.from += n
	c.breakOff(err)
	return r.from == r.to || c.broken
}

func (c *connection) armWrite() {
	c.breakOff(c.socket.SetWriteDeadline(time.Now().Add(c.server.timeouts.transfer)))
}

func (c *connection) breakOff(cause error) {
	if cause != nil {
		c.broken = true
		c.end(cause)
	}
}
